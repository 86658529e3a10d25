package engine

import (
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Fetching what is missing.
//
// A chase goes in turns. In one it polls peers for digests (poll.go), or fetches
// one range of bodies (fetch.go). A turn is short whatever peers do, and the next
// goes to the source that has had least time. So no source can hold a place, and
// a faulty one takes no more of the member's time than a correct one may.

const (
	// maxTurns bounds how many sources have a turn at once.
	maxTurns = 8
	// leastCharge makes a turn count even if the clock has not moved.
	leastCharge = time.Millisecond
	// A poll costs up to n messages, and a source can give every member cause for one
	// at any time. So it gets pollBurst at once, and then two for each shortest timeout.
	// instancesPerPoll fetched ones earn another, so a real backlog never waits.
	pollBurst        = 16
	instancesPerPoll = 16
)

// chase fetches a run of one source's instances that others have delivered.
type chase struct {
	source wire.MemberID
	// has is how many of them each peer says that it has delivered.
	has []uint64
	// vouched holds the digests that f+1 members have named, from first on.
	first   uint64
	vouched []wire.Digest
	// roundTrip is how long f+1 peers last took to answer.
	roundTrip time.Duration

	// A turn lasts, from turnBegan, while there is a poll or a fetch.
	poll      *poll
	fetch     *fetch
	turnBegan instant

	// fruitful says that some digest has been vouched for.
	fruitful bool
	// since is when the member last had all that it knew of. owed says that it has
	// not, since it started or was out of touch.
	since instant
	owed  bool
	// known is the last instance that it then has to have, or 0. It stands still, or
	// a source could stay a step ahead for ever.
	known uint64
	// light says that the last fetch brought few bytes, and long that the chase has lasted.
	light, long bool
}

func (c *chase) running() bool { return c.poll != nil || c.fetch != nil }

// holdsPlace is false for a poll that only listens for stragglers.
func (c *chase) holdsPlace() bool { return c.fetch != nil || (c.poll != nil && !c.poll.lingering) }

// vouchedFor returns the digest that f+1 members name for an instance, or nil.
// The chase may be nil.
func (c *chase) vouchedFor(number uint64) *wire.Digest {
	if c == nil || number-c.first >= uint64(len(c.vouched)) {
		return nil
	}
	return &c.vouched[number-c.first]
}

func (e *Engine) findChase(source wire.MemberID) *chase {
	if l := e.streams[source].lead; l != nil {
		return l.chase
	}
	return nil
}

func (e *Engine) next(c *chase) uint64 { return e.log.Delivered(c.source) + 1 }

func (e *Engine) beginChase(source wire.MemberID, owed bool) {
	l := e.streams[source].lead
	l.chase = &chase{source: source, has: make([]uint64, len(e.peers)), since: e.now, owed: owed}
	for peer := range l.claimants.All() {
		l.chase.has[peer] = l.least
	}
	e.catchUp.chases = append(e.catchUp.chases, l.chase)
}

// startTurns fills the free places.
func (e *Engine) startTurns() {
	for c := e.nextInLine(); c != nil; c = e.nextInLine() {
		e.catchUp.sources.begin(c.source)
		c.turnBegan = e.now
		if e.vouchForOpen(c); c.vouchedFor(e.next(c)) != nil {
			e.beginFetch(c)
		} else {
			e.beginPoll(c)
		}
	}
	if len(e.catchUp.chases) > 0 {
		e.needSweep()
	}
}

// nextInLine returns nil if no chase waits, or no place is free.
func (e *Engine) nextInLine() (best *chase) {
	places, share := maxTurns, &e.catchUp.sources
	for _, c := range e.catchUp.chases {
		switch {
		case c.holdsPlace():
			if places--; places == 0 {
				return nil
			}
		case !c.running() && e.mayGo(c) && (best == nil || share.used(c.source) < share.used(best.source)):
			best = c
		}
	}
	return best
}

// mayGo reports whether a chase has bodies to fetch, or its source a poll to spare.
func (e *Engine) mayGo(c *chase) bool {
	return c.vouchedFor(e.next(c)) != nil || e.streams[c.source].lead.pollDebt-e.now < pollBurst*e.pollCost()
}

func (e *Engine) pollCost() time.Duration { return e.timing.MinTimeout / 2 }

// pursue takes the next step of a chase's turn. Bodies are fetched as soon as any
// are vouched for, but the poll stays open: its first answers may be the shortest.
func (e *Engine) pursue(c *chase) {
	e.vouchForOpen(c)
	if c.fetch != nil && e.awaitFetch(c) {
		return
	}
	if c.poll != nil && e.awaitPoll(c) {
		if c.vouchedFor(e.next(c)) != nil {
			e.beginFetch(c)
		}
		return
	}
	e.endTurn(c)
	e.startTurns()
}

// vouchForOpen decides the open instances whose headers are here already.
func (e *Engine) vouchForOpen(c *chase) {
	for number := e.next(c); number < e.next(c)+e.horizon && c.vouchedFor(number) != nil; number++ {
		s := e.find(c.source, number)
		if s == nil || s.instance == nil {
			continue
		}
		if v := s.instance.Find(*c.vouchedFor(number)); v != nil {
			s.instance.Vouch(&e.out, v.Header, v.Digest)
			e.apply(s)
		}
	}
}

// endTurn leaves the chase in line, or ends it.
func (e *Engine) endTurn(c *chase) {
	e.catchUp.sources.charge(c.source, max(e.since(c.turnBegan), leastCharge))
	switch {
	case len(c.vouched) == 0:
		e.endChase(c)
	case c.vouchedFor(e.next(c)) != nil, len(c.vouched) == archive.DigestsPerAnswer:
	case c.reported(e.cluster.Faults) >= e.next(c):
		if c.known == 0 {
			c.known = c.reported(e.cluster.Faults)
		} else if e.next(c) > c.known {
			c.since, c.owed, c.known = e.now, false, 0
		}
	case e.unheard(c.source) && !e.nextIsComing(c.source):
		// A busy source has moved on meanwhile. Once its latest instances are open
		// here, they arrive by themselves.
		c.since, c.owed, c.known = e.now, false, 0
	default:
		e.endChase(c)
	}
}

// reported is how many instances some correct peer has, by the word of f+1.
func (c *chase) reported(faults int) uint64 {
	return slices.Sorted(slices.Values(c.has))[len(c.has)-1-faults]
}

func (e *Engine) endChase(c *chase) {
	e.catchUp.chases = slices.DeleteFunc(e.catchUp.chases, func(other *chase) bool { return other == c })
	l := e.streams[c.source].lead
	l.chase, l.target = nil, 0
	if delivered := e.log.Delivered(c.source); !c.fruitful && delivered < c.first {
		e.beginRevote(c)
		// Whoever still thinks otherwise will say so again.
		l.claimed, l.least = 0, 0
		l.misses, l.missed, l.missedAt = l.misses+1, e.now, delivered
	}
}
