package checker

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// The bounds of a siege. docs/simulator.md derives each.
const (
	// hopsPerTimeout: an instance takes 5 hops, and a timeout is twice the mean
	// and four deviations.
	hopsPerTimeout = 2 * (5 + 4*5)
	// timeoutsPerDeadline: a message waits for the instance before it and for its
	// own. Each may time out, and need one resend. A laggard waits once for the gap
	// to close and once for digests. Each faulty server may waste one more.
	timeoutsPerDeadline = 6
	hopsPerDeadline     = 32
	// instancesToForget take a mean with weight 1/8 to a 5,000th.
	instancesToForget = 64
	// instancesPerHop: a range brings 32 in two hops, and we allow four times that.
	instancesPerHop = 4
	// voteBytes is a small message with its packet.
	voteBytes = 256
)

// inflation is a timeout that a disturbance has justified.
type inflation struct {
	timeout time.Duration
	// instances counts those of correct sources at its end, and bySource each one's.
	instances int
	bySource  []uint64
}

// inflate takes a timeout that is justified at present.
func (c *Checker) inflate(timeout time.Duration) {
	in := &c.siege.inflation
	if !c.isInflated() && timeout <= c.timeout() {
		return
	}
	if c.isInflated() || c.isRemembered() {
		timeout = max(timeout, in.timeout)
	}
	in.timeout, in.instances, in.bySource = min(timeout, c.siege.Timing.MaxTimeout), c.work.instances, in.bySource[:0]
	for _, st := range c.streams {
		in.bySource = append(in.bySource, st.started)
	}
}

func (c *Checker) isInflated() bool {
	return c.work.instances < c.siege.inflation.instances+instancesToForget
}

// isRemembered reports whether some correct source sends, but too seldom to have
// forgotten. Each source has a mean of its own.
func (c *Checker) isRemembered() bool {
	in := &c.siege.inflation
	for source, before := range in.bySource {
		id := ID{wire.MemberID(source), c.streams[source].started}
		if !c.Faulty(id.Source) && id.Number > before && id.Number < before+instancesToForget && c.now()-c.instances[id].firstAt < 2*in.timeout {
			return true
		}
	}
	return false
}

// longestTimeout is the most that a member may report.
func (c *Checker) longestTimeout() time.Duration {
	timeout := c.timeout()
	if c.isRemembered() {
		timeout = max(timeout, c.siege.inflation.timeout)
	}
	if c.now() <= c.siege.strungUntil {
		timeout = max(timeout, c.siege.strungOut)
	}
	return 2 * timeout
}

// longestWait is the longest that a member that is up has waited for an instance.
func (c *Checker) longestWait(statuses []*engine.Status) (longest time.Duration) {
	for id, status := range statuses {
		if member := wire.MemberID(id); status != nil {
			_, lackedSince := c.oldestMissing(member)
			longest = max(longest, c.now()-max(min(lackedSince, c.waitingSince(member), c.openSince(member)), c.siege.members[id].upSince))
		}
	}
	return longest
}

// sendTime is how long the largest body takes to reach every member.
func (c *Checker) sendTime() time.Duration {
	return time.Duration(c.siege.ByteTime * float64(len(c.logs)*c.siege.Largest))
}

// timeout is the longest that the network justifies. A member starts with twice
// the shortest.
func (c *Checker) timeout() time.Duration {
	s := c.siege
	timeout := max(2*s.Timing.MinTimeout, hopsPerTimeout*(s.Hop+c.sendTime()/5))
	if c.isInflated() {
		timeout = max(timeout, s.inflation.timeout)
	}
	return min(timeout, s.Timing.MaxTimeout)
}

// deadline is how long anything may take a member that has no backlog.
func (c *Checker) deadline() time.Duration {
	s, members := c.siege, len(c.logs)
	gossipRound := s.Timing.Gossip * time.Duration((members+2)/3*(members+127)/128)
	return gossipRound + time.Duration(timeoutsPerDeadline+c.cluster.Faults)*c.timeout() + hopsPerDeadline*s.Hop + 4*c.sendTime()
}

// linkTime is how long a member may take to fetch what it lacks of correct
// sources, each body twice.
func (c *Checker) linkTime(member wire.MemberID) time.Duration {
	s, has := c.siege, c.logs[member].work
	return time.Duration(c.work.instances-has.instances)*s.Hop/instancesPerHop + time.Duration(2*s.ByteTime*float64(c.work.bytes-has.bytes))
}
