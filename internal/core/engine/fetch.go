package engine

import (
	"math"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	// measuredBytes is the least that a fetch must bring to say how fast links are.
	measuredBytes = 256 << 10
	// quickestKiB is the most that is ever expected of a link: 32 MiB a second.
	quickestKiB = time.Second / (32 << 10)
	// leeway is how many times slower than the quickest server another may be.
	leeway = 4
)

// fetch asks one peer for the bodies in [from, until).
//
// The peer is the one that has had least of this member's time. Of those that
// have the bodies, at least half are correct once f+1 correct ones have answered.
// So faulty servers can at most double the time of a catch-up, and add one fetch
// each, however they pace their answers.
type fetch struct {
	server      wire.MemberID
	from, until uint64
	began       instant
	// deadline starts a few round trips away, and each body moves it on.
	deadline instant
	received int
	// probe tells a late server from a clogged link of this member's own. It asks
	// for digests that cannot exist, and the server is given up once f+1 others
	// have got an answer through.
	probe *poll
}

func (e *Engine) beginFetch(c *chase) {
	from := e.next(c)
	server, found, share := wire.MemberID(0), false, &e.catchUp.servers
	for _, peer := range e.peerOrder() {
		if c.has[peer] >= from && (!found || share.used(peer) < share.used(server)) {
			server, found = peer, true
		}
	}
	if !found {
		server = e.peerOrder()[e.random().IntN(len(e.peerOrder()))] // all have taken their word back
	}
	until := from + 1
	for until < from+e.span(c, server) && c.vouchedFor(until) != nil && e.find(c.source, until).delivered() == nil {
		// To spare the link a second copy is worth a round trip only for large bodies.
		if !c.light && e.notifyComing(c.source, until, c.since) {
			break
		}
		until++
	}
	share.begin(server)
	share.charge(server, leastCharge) // so that the next fetch goes elsewhere
	c.fetch = &fetch{server: server, from: from, until: until, began: e.now, deadline: e.now + 2*c.roundTrip + e.tick()}
	e.send(server, wire.Message{Kind: wire.KindAskRange, Source: c.source, Number: from, Payload: &wire.Payload{Count: int(until - from)}})
}

// span is how many bodies to ask for. A source can have a horizon of them delivered
// in a round trip, so a chase that has lasted asks for more, or it would never end.
// Those can be taken only in order.
func (e *Engine) span(c *chase, server wire.MemberID) uint64 {
	if c.long = c.long || e.now-c.since > e.timing.MinTimeout; !c.long || e.now < e.peers[server].narrowUntil {
		return e.horizon
	}
	return max(e.horizon, archive.DigestsPerAnswer)
}

// awaitFetch reports whether the bodies are still worth waiting for. If not, it
// ends the fetch.
func (e *Engine) awaitFetch(c *chase) bool {
	f, quickest := c.fetch, &e.catchUp.quickest
	switch {
	case e.next(c) >= f.until:
		if took := (e.now - f.began) / time.Duration(max(f.received>>10, 1)); f.received >= measuredBytes && (*quickest == 0 || took < *quickest) {
			*quickest = max(took, quickestKiB)
		}
	case e.now < f.deadline, e.answerComing(f.server, f.began) && e.now < f.deadline+e.fetchTime(e.maxBody()):
		f.probe = nil
		return true
	case f.probe == nil:
		e.catchUp.probes++
		f.probe = e.newPoll(c, math.MaxUint64-1-uint64(e.catchUp.probes))
		return true
	case len(f.probe.answers) <= e.cluster.Faults:
		if e.now >= f.probe.again.at {
			e.ask(c, f.probe, len(e.peers))
		}
		return true
	case e.answerComing(f.server, f.began):
		*quickest = min(2**quickest, slowestKiB) // it may be the link that has slowed
	}
	e.catchUp.servers.charge(f.server, e.since(f.began))
	c.fetch, c.light = nil, f.received > 0 && f.received < measuredBytes
	return false
}

// fetchTime is how long a server may take over some bytes. The fetches that are
// out share this member's link.
func (e *Engine) fetchTime(bytes int) time.Duration {
	perKiB := slowestKiB
	if e.catchUp.quickest != 0 {
		perKiB = min(perKiB, leeway*e.catchUp.quickest)
	}
	var total time.Duration
	for _, c := range e.catchUp.chases {
		if c.fetch != nil {
			total += perKiB * time.Duration(bytes) >> 10
		}
	}
	return total
}

// takeChased delivers a body that f+1 members have vouched for, whoever sent it.
func (e *Engine) takeChased(from wire.MemberID, m *wire.Message, contents wire.Contents) bool {
	c := e.findChase(m.Source)
	if digest := c.vouchedFor(m.Number); digest == nil || *digest != m.Digest {
		return false
	}
	known := e.find(m.Source, m.Number)
	if m.Number < e.next(c) || known.delivered() != nil {
		return true
	}
	tookPart := known != nil && known.instance != nil
	s := e.admit(from, m)
	if s == nil {
		if c.fetch != nil && c.fetch.server == from && m.Number < c.fetch.until {
			e.peers[from].narrowUntil = e.now + e.timing.MaxTimeout
		}
		return true
	}
	s.instance.Vouch(&e.out, m.Header, m.Digest)
	e.offerBody(s, m, contents)
	if !tookPart {
		e.out.Votes = e.out.Votes[:0] // nobody waits for votes on old history
	}
	e.apply(s)
	e.streams[m.Source].lead.pollDebt -= e.pollCost() / instancesPerPoll
	if f := c.fetch; f != nil {
		f.received += len(m.Body)
		f.deadline = min(f.deadline+e.fetchTime(m.Size()), max(f.deadline, e.now+e.timing.MinTimeout))
		if e.next(c) >= f.until {
			e.pursue(c)
		}
	}
	return true
}

// onRangeEnd takes the server's word for where it has cut its answer short. One
// that has sent nothing is left to its deadline, so that refusals cannot spin.
func (e *Engine) onRangeEnd(from wire.MemberID, m *wire.Message) {
	c := e.findChase(m.Source)
	if c != nil && c.fetch != nil && from == c.fetch.server && m.Number > c.fetch.from && m.Number < c.fetch.until {
		c.fetch.until = m.Number
		e.pursue(c)
	}
}
