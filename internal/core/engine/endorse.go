package engine

import (
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// When a member signs for a part of a snapshot.
//
// Whoever starts from the core's part loses its log, and needs each application's state
// from that cut or a later one. So a member signs for the core's part only once it holds
// those states, vouched for. Of the f+1 signers one is correct, and can hand them to
// every taker, however many others have jumped and whatever the faulty withhold.
//
// It does not wait for a state that f+1 peers will never sign. Of the 2f+1 correct
// members, either f+1 come to the same state as its own, or f+1 say that they do not.

func (e *Engine) mayEndorse(p *snapshot.Part) bool {
	return p.Name != snapshot.Core || e.isVouched(p) ||
		!slices.ContainsFunc(e.retention.shelf.Applications, func(name string) bool { return e.awaitsVouchers(name, p.Epoch) })
}

// awaitsVouchers reports whether a taker could not get an application's state from an
// epoch on from this member, though it may yet.
func (e *Engine) awaitsVouchers(name string, epoch wire.Epoch) bool {
	return e.retention.shelf.Newest(name, func(p *snapshot.Part) bool {
		return p.Whole && p.Epoch >= epoch && (e.isVouched(p) || e.isUnshared(p))
	}) == nil
}

func (e *Engine) isUnshared(p *snapshot.Part) bool {
	s := e.retention.parts[p]
	return s != nil && s.strangers.Count() > e.epochs.latest.Faults
}

// endorse adds this member's signature, and reports whether that is new.
func (e *Engine) endorse(p *snapshot.Part) bool {
	if e.leaving() || p.HasSigner(e.self) || !e.mayEndorse(p) {
		return false
	}
	p.Signatures = append(p.Signatures, cluster.Signature{Member: e.self, Signature: p.Sign(e.cluster, e.key)})
	return true
}

// endorseLate signs for a part that had to wait, and answers those who asked meanwhile.
func (e *Engine) endorseLate(p *snapshot.Part) {
	if !e.endorse(p) {
		return
	}
	if e.retention.shelf.Put(p); e.isVouched(p) {
		e.sendToAll(e.voucher(p, false))
	}
}

func (e *Engine) voucher(p *snapshot.Part, ask bool) wire.Message {
	return snapshot.Frame(&snapshot.Voucher{Label: p.Label, Signature: p.Sign(e.cluster, e.key), Ask: ask})
}

// answerWithoutPart is for a peer that asks about a part which is not here. If its
// application lags, the cluster may have vouched for a later cut without it.
func (e *Engine) answerWithoutPart(peer wire.MemberID, asked snapshot.Label) {
	if !e.runs(asked.Name) {
		e.send(peer, snapshot.Frame(&snapshot.Disclaimer{Name: asked.Name}))
	}
	if p := e.newestVouched(snapshot.Core); p != nil && p.Epoch >= asked.Epoch && p.HasSigner(e.self) {
		e.send(peer, e.voucher(p, false))
	}
}

func (e *Engine) onDisclaimer(from wire.MemberID, m *snapshot.Disclaimer) {
	for _, p := range e.retention.shelf.Parts {
		if p.Name == m.Name && p.Whole && e.epochs.latest.Active(from) {
			e.estrange(e.standingOf(p), from)
		}
	}
}

func (e *Engine) estrange(s *standing, peer wire.MemberID) {
	if s.strangers.Add(int(peer)) {
		e.wakeBy(e.now)
	}
}
