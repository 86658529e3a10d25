package engine

import (
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// maxChases bounds how many sources are caught up at once.
const maxChases = 8

// chase fetches a run of one source's instances that others have delivered. It
// asks several peers for their digests, and then one at a time for the bodies.
type chase struct {
	hint
	// fruitful says that it has fetched an instance that was not under way here.
	fruitful bool

	// first is the instance at which the lists below start.
	first    uint64
	asked    int
	answered bitset.Set
	answers  []answer
	// vouched holds the digests that f+1 members have named.
	vouched  []wire.Digest
	deadline instant

	// server has been asked for the bodies in [from, until). until is 0 while no
	// such request is out.
	server      wire.MemberID
	from, until uint64
	cutShort    bool
	received    int
	turn        int
}

type answer struct {
	from    wire.MemberID
	digests []wire.Digest
}

func (e *Engine) findChase(source wire.MemberID) *chase {
	for _, c := range e.catchUp.chases {
		if c.source == source {
			return c
		}
	}
	return nil
}

func (e *Engine) beginChase(h hint) {
	c := &chase{hint: h}
	e.catchUp.chases = append(e.catchUp.chases, c)
	e.askDigests(c, 2*e.cluster.Faults+1)
	e.needSweep()
}

// askDigests starts the chase afresh from the end of the log.
func (e *Engine) askDigests(c *chase, peers int) {
	*c = chase{
		hint: c.hint, fruitful: c.fruitful, turn: c.turn,
		first: e.log.Delivered(c.source) + 1, asked: min(peers, len(e.peers)-1),
		answered: bitset.New(len(e.peers)), deadline: e.now + e.fetchTimeout(),
	}
	cursor := int(c.informer) - 1 + len(e.peers) // so that the informer is among them
	e.sendToSome(&cursor, peers, wire.Message{Kind: wire.KindAskDigests, Source: c.source, Number: c.first})
}

func (e *Engine) fetchTimeout() instant { return e.backoff(2*e.patience(), e.catchUp.stalls/2) }

func (e *Engine) onDigests(from wire.MemberID, m *wire.Message) {
	c := e.findChase(m.Source)
	if c == nil || m.Number != c.first || !c.answered.Add(int(from)) {
		return
	}
	digests := m.Digests[:min(len(m.Digests), archive.DigestsPerAnswer)]
	c.answers = append(c.answers, answer{from: from, digests: digests})
	// Only a digest in the new answer can have gained a name.
	for at := len(c.vouched); at < len(digests) && c.names(at, digests[at]) > e.cluster.Faults; at++ {
		c.vouched = append(c.vouched, digests[at])
	}
	if c.until == 0 {
		e.pursue(c)
	}
}

func (c *chase) names(at int, digest wire.Digest) (count int) {
	for _, a := range c.answers {
		if a.names(at, digest) {
			count++
		}
	}
	return count
}

func (a answer) names(at int, digest wire.Digest) bool {
	return at < len(a.digests) && a.digests[at] == digest
}

// exhausted counts the peers that had delivered nothing from next on. A target is
// only one peer's word, and must not keep a chase going.
func (c *chase) exhausted(next uint64) (count int) {
	for _, a := range c.answers {
		if len(a.digests) < archive.DigestsPerAnswer && c.first+uint64(len(a.digests)) <= next {
			count++
		}
	}
	return count
}

// vouchedFor returns the digest that f+1 members name for an instance, or nil.
func (c *chase) vouchedFor(number uint64) *wire.Digest {
	if at := number - c.first; at < uint64(len(c.vouched)) {
		return &c.vouched[at]
	}
	return nil
}

// pursue takes the chase's next step, when no request for bodies is out.
func (e *Engine) pursue(c *chase) {
	e.vouchForOpen(c)
	next := e.log.Delivered(c.source) + 1
	switch waiting := len(c.answers) < c.asked && e.now < c.deadline; {
	case c.vouchedFor(next) != nil:
		e.askRange(c, next)
	case len(c.vouched) > 0:
		// A busy source has moved on meanwhile. Its latest instances arrive by
		// themselves, once the next one is open here.
		if s := e.find(c.source, next); s != nil && s.instance != nil && (next > c.target || c.exhausted(next) > e.cluster.Faults) {
			e.endChase(c)
		} else {
			e.askDigests(c, 2*e.cluster.Faults+1)
		}
	case waiting:
	case c.asked < len(e.peers)-1 && next <= c.target:
		e.askDigests(c, len(e.peers))
	default:
		e.endChase(c)
	}
}

// vouchForOpen decides the open instances whose headers are here already.
func (e *Engine) vouchForOpen(c *chase) {
	first := e.log.Delivered(c.source) + 1
	for number := first; number < first+e.horizon && c.vouchedFor(number) != nil; number++ {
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

func (e *Engine) askRange(c *chase, next uint64) {
	until := next + 1
	for until < next+e.horizon && c.vouchedFor(until) != nil && e.find(c.source, until).delivered() == nil {
		until++
	}
	c.server = e.chooseServer(c, int(until-1-c.first))
	c.from, c.until, c.cutShort, c.received, c.deadline = next, until, false, 0, e.now+e.fetchTimeout()
	e.send(c.server, wire.Message{Kind: wire.KindAskRange, Source: c.source, Number: next, Payload: &wire.Payload{Count: int(until - next)}})
}

// chooseServer takes turns among the peers that named the digest at this place,
// passing over those that were slow. One of them at least is correct.
func (e *Engine) chooseServer(c *chase, at int) wire.MemberID {
	c.turn++
	var best wire.MemberID
	bestSlowUntil := never
	for i := range c.answers {
		a := c.answers[(c.turn+i)%len(c.answers)]
		if slowUntil := max(e.peers[a.from].slowUntil, e.now); a.names(at, c.vouched[at]) && slowUntil < bestSlowUntil {
			best, bestSlowUntil = a.from, slowUntil
		}
	}
	return best
}

// takeChased delivers a body that f+1 members have vouched for, whoever sent it.
func (e *Engine) takeChased(m *wire.Message, contents wire.Contents) bool {
	c := e.findChase(m.Source)
	if c == nil || c.vouchedFor(m.Number) == nil || *c.vouchedFor(m.Number) != m.Digest {
		return false
	}
	known := e.find(m.Source, m.Number)
	c.received += len(m.Body)
	if m.Number <= e.log.Delivered(m.Source) || known.delivered() != nil {
		return true
	}
	if known == nil {
		e.noteMissed(m.Source)
	}
	tookPart := known != nil && known.instance != nil
	c.fruitful = c.fruitful || !tookPart
	if s := e.admit(c.server, m); s != nil {
		s.instance.Vouch(&e.out, m.Header, m.Digest)
		e.offerBody(s, m, contents)
		if !tookPart {
			e.out.Votes = e.out.Votes[:0] // nobody waits for votes on old history
		}
		e.apply(s)
		e.checkRange(c)
	}
	return true
}

// onRangeEnd takes the server's word for where it has cut its answer short.
func (e *Engine) onRangeEnd(from wire.MemberID, m *wire.Message) {
	if c := e.findChase(m.Source); c != nil && from == c.server && m.Number > c.from && m.Number < c.until {
		c.until, c.cutShort = m.Number, true
		e.checkRange(c)
	}
}

// checkRange moves on once all the bodies that were asked for are here.
func (e *Engine) checkRange(c *chase) {
	if c.until == 0 || e.log.Delivered(c.source)+1 < c.until {
		return
	}
	if c.cutShort && c.received < archive.RangeBytes {
		e.markSlow(c.server)
	} else {
		e.catchUp.stalls = max(0, e.catchUp.stalls-1)
	}
	c.until = 0
	e.pursue(c)
}

func (e *Engine) markSlow(peer wire.MemberID) {
	e.peers[peer].slowUntil = e.now + e.timing.MaxTimeout
}

func (e *Engine) sweepChases() {
	for _, c := range slices.Clone(e.catchUp.chases) {
		if e.checkRange(c); e.now < c.deadline || e.findChase(c.source) != c {
			continue
		}
		if c.until != 0 {
			e.markSlow(c.server)
			e.catchUp.stalls = min(e.catchUp.stalls+1, 8)
			c.until = 0
		}
		e.pursue(c)
	}
	e.startChases()
	if len(e.catchUp.hints)+len(e.catchUp.chases) > 0 {
		e.needSweep()
	}
}

func (e *Engine) endChase(c *chase) {
	e.catchUp.chases = slices.DeleteFunc(e.catchUp.chases, func(other *chase) bool { return other == c })
	e.streams[c.source].suspected = false
	if c.fruitful || e.log.Delivered(c.source) >= c.target {
		e.peers[c.informer].falseAlarms = 0
	} else {
		e.falseAlarm(c.informer)
	}
	e.startChases()
}
