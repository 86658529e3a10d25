package engine

import (
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// A peer that has pruned a certificate answers with its next one, which leaves a gap
// in this member's chain. The gap is filled from its end, as far back as the log or
// the snapshot that is being fetched.

// wantedInGap is the certificate to ask for.
func (e *Engine) wantedInGap() (_ wire.Epoch, wanted bool) {
	least := e.epochs.in
	if t := e.taking(snapshot.Core); t != nil && t.part != nil {
		least = t.part.Epoch - 1
	}
	missing, hasGap := e.epochs.chain.LastMissing()
	return missing, hasGap && missing >= least
}

func (e *Engine) pursueGap() {
	p := &e.retention.filling
	if e.epochs.in == e.epochs.latest.Epoch {
		return
	}
	missing, wanted := e.wantedInGap()
	if !wanted {
		return
	}
	if e.now >= p.deadline {
		if p.asked {
			e.epochs.servers.charge(p.server, e.since(p.began))
		}
		p.began, p.deadline = e.now, e.now+e.patience()
		has := func(id wire.MemberID) bool { return e.peers[id].floor <= missing+1 && !slices.Contains(p.liars, id) }
		if p.server, p.asked = e.pickServer(func(id wire.MemberID) bool { return has(id) && e.peers[id].knows > missing }); !p.asked {
			p.server, p.asked = e.pickServer(has)
		}
		if p.asked {
			e.send(p.server, wire.Message{Kind: wire.KindAskCertificate, Number: uint64(missing), Payload: &wire.Payload{}})
		}
	}
	e.wakeBy(p.deadline)
}

func (e *Engine) fillGap(from wire.MemberID, cert *cluster.Certificate) {
	ep, p := &e.epochs, &e.retention.filling
	if missing, wanted := e.wantedInGap(); !wanted || cert.Ends != missing || slices.Contains(p.liars, from) {
		return
	}
	filled, err := ep.chain.Fill(cert)
	if err != nil {
		p.liars = append(p.liars, from)
		e.blame(from, "sent a false certificate: "+err.Error())
		return
	}
	ep.chain, *p = filled, pull{liars: p.liars}
	archive.PutEnding(e.journal, filled, cert.Ends)
	e.checker.Learn(filled)
	if ep.finishing == nil {
		e.beginFinishing()
	}
	e.publish()
	e.wakeBy(e.now)
}

// skipTo takes a certificate that ends a later epoch than was asked for. If it fails
// that proves nothing: it may be one that a leaver is sent unasked.
func (e *Engine) skipTo(from wire.MemberID, cert *cluster.Certificate) {
	if p := &e.peers[from]; p.askedForCertificate {
		p.askedForCertificate = false
		if next, err := e.epochs.latest.Follow(cert); err == nil {
			e.endPull()
			e.learn(cert, next)
		}
	}
}
