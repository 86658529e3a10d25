package engine

import (
	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// poll asks peers for a source's digests from number on. It asks 2f+1 at first,
// of whom f+1 are correct, and everyone if that settles nothing.
type poll struct {
	number   uint64
	asked    int
	answered bitset.Set
	answers  [][]wire.Digest
	began    instant
	again    retry
	// lingering says that f+1 have answered in vain, and the rest are late.
	lingering bool
}

func (e *Engine) beginPoll(c *chase) {
	l := e.streams[c.source].lead
	l.pollDebt = max(l.pollDebt, e.now) + e.pollCost()
	c.first, c.vouched = e.next(c), nil
	c.poll = e.newPoll(c, c.first)
}

func (e *Engine) newPoll(c *chase, number uint64) *poll {
	p := &poll{number: number, answered: bitset.New(len(e.peers)), began: e.now}
	e.ask(c, p, 2*e.cluster.Faults+1)
	return p
}

// ask widens a poll to count peers. Those who say that they are ahead come first,
// which leaves out any that are down.
func (e *Engine) ask(c *chase, p *poll, count int) {
	request := wire.Message{Kind: wire.KindAskDigests, Source: c.source, Number: p.number}
	p.asked = len(p.answers)
	for _, ahead := range [...]bool{true, false} {
		for _, peer := range e.peerOrder() {
			if p.asked < count && (c.has[peer] >= e.next(c)) == ahead && !p.answered.Has(int(peer)) {
				e.send(peer, request)
				p.asked++
			}
		}
	}
	// Correct peers may be far slower than the f+1 who answer first.
	waits := min(p.again.attempts*(1+e.streams[c.source].lead.misses), 3)
	p.again = retry{at: e.now + e.backoff(2*e.patience(), waits), attempts: p.again.attempts + 1}
}

// take reports whether m is a new answer to the poll, which may be nil.
func (p *poll) take(from wire.MemberID, m *wire.Message) bool {
	if p == nil || m.Number != p.number || !p.answered.Add(int(from)) {
		return false
	}
	digests := m.Digests
	if len(digests) > archive.DigestsPerAnswer {
		digests = nil
	}
	p.answers = append(p.answers, digests)
	return true
}

func (e *Engine) onDigests(from wire.MemberID, m *wire.Message) {
	c := e.findChase(m.Source)
	if c == nil {
		return
	}
	if m.Number == c.first {
		c.has[from] = c.first - 1 + uint64(len(m.Digests))
	}
	if c.poll.take(from, m) {
		e.tally(c)
		e.pursue(c)
	} else if c.fetch != nil && c.fetch.probe.take(from, m) {
		e.pursue(c)
	}
}

// tally counts the newest answer. Only its digests can have gained a name.
func (e *Engine) tally(c *chase) {
	p := c.poll
	if len(p.answers) == e.cluster.Faults+1 {
		c.roundTrip = e.since(p.began)
	}
	digests := p.answers[len(p.answers)-1]
	for at := len(c.vouched); at < len(digests) && p.names(at, digests[at]) > e.cluster.Faults; at++ {
		c.vouched, c.fruitful = append(c.vouched, digests[at]), true
	}
}

func (p *poll) names(at int, digest wire.Digest) (count int) {
	for _, digests := range p.answers {
		if at < len(digests) && digests[at] == digest {
			count++
		}
	}
	return count
}

// ofLength counts the answers that hold just so many digests.
func (p *poll) ofLength(length int) (count int) {
	for _, digests := range p.answers {
		if len(digests) == length {
			count++
		}
	}
	return count
}

// awaitPoll reports whether more answers are worth waiting for. If not, it ends
// the poll.
func (e *Engine) awaitPoll(c *chase) bool {
	p, faults := c.poll, e.cluster.Faults
	switch {
	case len(c.vouched) > 0 && p.ofLength(len(c.vouched)) > faults:
		// All that a correct peer named is vouched for. The rest may be down.
	case len(p.answers) < p.asked && e.now < p.again.at:
		return true
	case len(c.vouched) > 0 || e.next(c) > c.first:
	case len(p.answers) <= faults || p.asked < e.cluster.Size()-1 || (!p.lingering && len(p.answers) < p.asked):
		p.lingering = len(p.answers) > faults && e.now >= p.again.at
		e.ask(c, p, len(e.peers))
		return true
	}
	c.poll = nil
	return false
}
