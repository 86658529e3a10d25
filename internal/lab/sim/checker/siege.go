package checker

import (
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Terms is what the checker must know of a run to set its deadlines.
type Terms struct {
	Timing engine.Timing
	// Hop bounds a small message's way from one member to another.
	Hop time.Duration
	// ByteTime is the nanoseconds that a byte takes on the slowest link, and Largest
	// the size of a correct source's largest message.
	ByteTime float64
	Largest  int
	// Offset is how far the worst clock is off at the start.
	Offset time.Duration
}

// siege is the checker's state while an attack goes on over a timely network.
type siege struct {
	Terms
	members    []watched
	lastPatrol time.Duration
	// suspended says that the cluster was last seen cut, or with more than f members
	// faulty or down. No deadline counts time before timelySince.
	suspended   bool
	timelySince time.Duration
	// strungOut is a timeout that is allowed until strungUntil. It lengthens no deadline.
	strungOut, strungUntil time.Duration
	inflation              inflation
	// deflatedAt is when the justified timeout last fell. A wait that began under the
	// longer one counts from then.
	deflatedAt  time.Duration
	lastTimeout time.Duration

	walks
	seats
	costs
}

// watched is what a siege knows of one member.
type watched struct {
	upSince time.Duration
	// backlog is the most link time that it has lacked since it was last level.
	backlog time.Duration
	// lastFresh is the timeout that it had, as far as that was justified, when it was last fresh.
	lastFresh time.Duration
	// These count the time that it says it is behind, has too long a timeout, or is
	// stale while another is not.
	unready, wary, lonely balance
}

// longestTimeout lets a stale member keep the timeout that it had, since it measures nothing.
func (m *watched) longestTimeout(status *engine.Status, justified time.Duration) time.Duration {
	if !status.Stale {
		m.lastFresh = min(status.Timeout, justified)
	}
	return max(justified, m.lastFresh)
}

// BeginSiege starts the deadlines. Whatever came before was a disturbance.
func (c *Checker) BeginSiege(terms Terms) {
	now := c.now()
	s := &siege{Terms: terms, members: make([]watched, len(c.logs)), lastPatrol: now, timelySince: now}
	// A body leaves its source once for each member, and so do the votes.
	s.Hop += time.Duration(terms.ByteTime * float64(len(c.logs)*voteBytes))
	s.lastFaults = c.faults
	c.siege = s
	c.resetCosts()
	if now > 0 {
		c.inflate(terms.Timing.MaxTimeout)
	}
}

// EndSiege makes the checks that need the whole of it.
func (c *Checker) EndSiege() {
	c.judgeSeats()
	c.siege = nil
}

// Crashed notes that a member has lost power.
func (c *Checker) Crashed(member wire.MemberID) {
	if c.down.Add(int(member)); c.short() {
		c.Disturbed()
	}
}

// Restarted notes that a member is up again.
func (c *Checker) Restarted(member wire.MemberID) {
	c.logs[member].restarted = true
	if c.down.Remove(int(member)); c.siege != nil {
		c.siege.members[member].upSince = c.now()
		c.resetCosts()
	}
}

// ClockJumped notes that a member's clock has been set.
func (c *Checker) ClockJumped(member wire.MemberID) {
	if c.logs[member].jumpedAt = max(c.now(), 1); c.siege != nil {
		c.Disturbed()
		c.inflate(c.siege.Timing.MaxTimeout) // its open instances seem to have taken that long
	}
}

// Disturbed suspends the deadlines, until a patrol finds the cluster whole.
func (c *Checker) Disturbed() {
	if c.siege != nil {
		c.siege.suspended = true
	}
}

// short reports whether progress needs the help of a faulty member.
func (c *Checker) short() bool {
	absent := 0
	for _, member := range c.cluster.Roll() {
		if c.down.Has(int(member)) || c.Faulty(member) {
			absent++
		}
	}
	return absent > c.cluster.Faults
}

// staleLeaveShort reports whether fresh members need a faulty one's READY, since a stale
// one sends none. Its delays then look like the network's, until the stale one is fresh.
func (c *Checker) staleLeaveShort(statuses []*engine.Status) bool {
	fresh, stale := 0, 0
	for _, member := range c.cluster.Roll() {
		if status := statuses[member]; status != nil && status.Stale {
			stale++
		} else if status != nil {
			fresh++
		}
	}
	// More than f in recovery take the rest along at once.
	return c.cluster.Rounds == 2 && slices.ContainsFunc(c.cluster.Roll(), c.Faulty) && 0 < stale && stale <= c.cluster.Faults && fresh < c.cluster.Quorum()
}

// Patrol checks the deadlines. statuses holds those of the correct members that are up.
func (c *Checker) Patrol(statuses []*engine.Status, partitioned bool) {
	s, now := c.siege, c.now()
	elapsed := now - s.lastPatrol
	s.lastPatrol = now
	c.checkMixed(statuses)
	if disturbed := partitioned || c.short(); disturbed || s.suspended {
		s.suspended, s.timelySince = disturbed, now
		c.resetCosts()
		c.inflate(c.longestWait(statuses) * hopsPerTimeout / 5)
		return
	}
	if c.staleLeaveShort(statuses) {
		if now > s.strungUntil {
			s.strungOut = 0
		}
		s.strungOut, s.strungUntil = max(s.strungOut, c.longestWait(statuses)*hopsPerTimeout/5), now+c.deadline()
	}
	if c.timeout() < s.lastTimeout {
		s.deflatedAt = now
	}
	s.lastTimeout = c.timeout()
	for id, status := range statuses {
		if status == nil {
			continue
		}
		member, m := wire.MemberID(id), &s.members[id]
		m.backlog = max(m.backlog, c.linkTime(member))
		deadline, since := c.deadline()+m.backlog, max(s.timelySince, m.upSince)
		c.checkPrompt(member, max(since, s.deflatedAt), deadline)
		c.checkFresh(member, status, since, deadline)
		c.checkAsFreshAsPeers(member, statuses, elapsed, deadline)
		if m.unready.tips(status.Behind, elapsed, deadline) {
			c.Report(Readiness, member, ID{}, "has said that it is behind for %v longer than not", deadline)
		}
		if m.wary.tips(status.Timeout > m.longestTimeout(status, c.longestTimeout()), elapsed, deadline) {
			c.Report(Promptness, member, ID{}, "has a timeout of %v, where the network justifies %v", status.Timeout, c.timeout())
		}
		if c.logs[id].work == c.work && m.unready == 0 && !status.Stale {
			m.backlog = 0
		}
	}
}

// balance grows while something is bad, and otherwise shrinks to zero, so a moment's
// relief does not hide a lasting fault. It counts in deadlines.
type balance float64

func (b *balance) tips(bad bool, elapsed, deadline time.Duration) bool {
	if !bad {
		elapsed = -elapsed
	}
	*b = max(*b+balance(elapsed)/balance(deadline), 0)
	return *b > 1
}

func (c *Checker) checkPrompt(member wire.MemberID, since, deadline time.Duration) {
	if waited := c.now() - max(since, c.waitingSince(member)); waited > deadline {
		id := ID{member, c.position(member, member).Instances + 1}
		c.Report(Promptness, member, id, "has got no message of its own delivered for %v; the bound is %v", waited, deadline)
	}
	if id, lackedSince := c.oldestMissing(member); c.now()-max(since, lackedSince) > deadline {
		c.Report(CatchUp, member, id, "has lacked %v for %v; the bound is %v", id, c.now()-max(since, lackedSince), deadline)
	}
}

// Waiting reports whether a source has yet to deliver a message that it was offered.
func (c *Checker) Waiting(source wire.MemberID) bool {
	return c.answersFor(source) && c.serves(source) && c.position(source, source).Messages < c.streams[source].offered
}

// waitingSince is when a source with messages to send last got one through, or now.
func (c *Checker) waitingSince(source wire.MemberID) time.Duration {
	if !c.Waiting(source) {
		return c.now()
	}
	return c.streams[source].movedAt
}

// openSince is when a source with instances open last ended one, or now.
func (c *Checker) openSince(source wire.MemberID) time.Duration {
	if st := &c.streams[source]; c.position(source, source).Instances < st.signed {
		return st.openAt
	}
	return c.now()
}

// oldestMissing finds the correct sources' instance that a member has lacked for
// longest since another delivered it. The time is now if it lacks none.
func (c *Checker) oldestMissing(member wire.MemberID) (oldest ID, since time.Duration) {
	since = c.now()
	for source := range wire.MemberID(len(c.streams)) {
		id := ID{source, c.position(member, source).Instances + 1}
		if c.answersFor(source) && id.Number <= c.streams[source].started && c.instances[id].firstAt < since {
			oldest, since = id, c.instances[id].firstAt
		}
	}
	return oldest, since
}
