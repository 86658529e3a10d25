package engine

import (
	"errors"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	// backingAsks is how many peers are asked for their progress at a time.
	backingAsks = 16
	// offerCharge and offerByteCharge ration the NOTIFYs that a peer draws from the log.
	offerCharge     = 200 * time.Microsecond
	offerByteCharge = 50 * time.Nanosecond
)

// backing is a source's check that others hold what it has delivered of its own.
// They decide instances in any order, so it could otherwise acknowledge a message
// that stands behind one which they have all forgotten.
type backing struct {
	// A quorum has yet to report wanted, which is 0 once it has.
	wanted uint64
	// regressed counts the peers whose reports have gone back since then.
	regressed int
	askAt     instant
	nextPeer  int
}

func (e *Engine) seekBacking() {
	e.source.backing = backing{wanted: e.log.Delivered(e.self), askAt: e.now + e.patience(), nextPeer: int(e.self)}
	for peer := range e.peers {
		e.peers[peer].regressed = false
	}
	e.checkBacking()
	e.needSweep()
}

// noteBacking takes a peer's marks. The loss of f logs leaves enough to chase.
func (e *Engine) noteBacking(from wire.MemberID, marks []wire.Mark) {
	p, b, holds := &e.peers[from], &e.source.backing, uint64(0)
	for _, mark := range marks {
		if mark.Source == e.self {
			holds = mark.Delivered
		}
	}
	if holds < p.holds && !p.regressed {
		p.regressed, b.regressed = true, b.regressed+1
	}
	if p.holds = holds; b.regressed > e.cluster.Faults {
		e.seekBacking()
	} else if b.wanted > 0 {
		e.checkBacking()
	}
}

func (e *Engine) checkBacking() {
	b, backers := &e.source.backing, 1
	for id, p := range e.peers {
		if p.holds >= b.wanted && e.isPeer(wire.MemberID(id)) {
			backers++
		}
	}
	if backers >= e.rules.Quorum() {
		b.wanted = 0
	}
}

func (e *Engine) sweepBacking() {
	b := &e.source.backing
	if b.wanted == 0 {
		return
	}
	if e.needSweep(); e.now >= b.askAt && !e.surveying() {
		b.askAt = e.now + e.patience()
		e.askHello(&b.nextPeer, backingAsks, func(p *peer) bool { return p.holds < b.wanted })
	}
}

// askHello asks up to count of the chosen peers, going on from the last time.
func (e *Engine) askHello(cursor *int, count int, chosen func(*peer) bool) {
	for range e.peers {
		if *cursor = (*cursor + 1) % len(e.peers); e.isPeer(wire.MemberID(*cursor)) && chosen(&e.peers[*cursor]) {
			e.send(wire.MemberID(*cursor), wire.Message{Kind: wire.KindAskHello})
			if count--; count == 0 {
				return
			}
		}
	}
}

// notifyFromLog gives a peer that votes again its share of an old secret.
func (e *Engine) notifyFromLog(to wire.MemberID, m *wire.Message) {
	p := &e.peers[to]
	if m.Source != e.self || m.Number > e.source.backing.wanted || p.offerDebt-e.now > maxDebt {
		return
	}
	p.offerDebt = max(p.offerDebt, e.now) + offerCharge
	header, digest := e.deliveredHeader(m.Source, m.Number)
	if header == nil || header.Commitment == nil {
		return
	}
	// Past the journal, which a lost body would poison.
	body, err := archive.Body(e.store, header, digest)
	if err != nil {
		if !errors.Is(err, kv.ErrLost) && e.journal.Pending() == 0 {
			e.journal.Fail(err)
		}
		return
	}
	p.offerDebt += offerByteCharge*time.Duration(len(body)) + time.Microsecond*time.Duration(len(e.peers))
	e.send(to, wire.WithPayload(wire.KindNotify, &wire.Payload{Header: header, Body: body, Share: e.share(header, to)}))
}
