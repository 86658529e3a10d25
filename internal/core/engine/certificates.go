package engine

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Fetching certificates.
//
// A later epoch is believed on the signatures of the latest one that is known. An
// earlier one is believed on its hash, in the epoch after it. So a member never
// relies on keys older than the latest that it knows.

// maxWrongBases is how many a peer may send for each request. One that does not fit
// proves nothing: it may be a late answer.
const maxWrongBases = 4

// pull is a request for a certificate. The zero value is none.
type pull struct {
	server          wire.MemberID
	began, deadline instant
	asked           bool
	// liars have sent a false one, and are not heard again until a true one has come.
	liars []wire.MemberID
}

// tracing is the way back from a cluster file to what the store knows.
type tracing struct {
	// stored is nil if the store knows no epoch.
	stored *cluster.Chain
	// epochs starts with the file's and goes back. endings[i] begins epochs[i].
	epochs  []*cluster.Cluster
	endings []*cluster.Certificate
}

func (t *tracing) earliest() *cluster.Cluster { return t.epochs[len(t.epochs)-1] }

// beginTracing leaves the store alone until the way is known. Meanwhile the beacon is a
// blank one, to be looked at.
func (e *Engine) beginTracing(stored *cluster.Chain) {
	ep := &e.epochs
	ep.tracing = &tracing{stored: stored, epochs: []*cluster.Cluster{ep.latest}}
	ep.handover.over = ep.handover.over || e.leaving()
	e.adopt(ep.latest)
	e.startBeacon(cluster.NewChain(ep.latest), kv.NewJournal(new(kv.Memory)), false)
	e.publish()
	e.traceByFile(ep.tracing)
}

// traceByFile takes the first step with no peer, since none may have that certificate.
// It is checked as a peer's is, and if it is false they are asked after all.
func (e *Engine) traceByFile(t *tracing) {
	if epoch, cert, err := t.earliest().DecodeOpening(); err == nil {
		_ = e.traceBack(t, epoch, cert)
	}
}

func (e *Engine) pursueCertificates() {
	ep, p := &e.epochs, &e.epochs.pull
	if e.now < p.deadline {
		e.wakeBy(p.deadline)
		return
	}
	wanted, withEpoch := ep.latest.Epoch, 0
	if ep.tracing != nil {
		wanted, withEpoch = ep.tracing.earliest().Epoch-1, 1
	}
	if p.asked {
		// If it does know more, it will say so again.
		e.endPull()
		e.peers[p.server].knows = min(e.peers[p.server].knows, wanted)
	}
	offers := func(id wire.MemberID) bool { return e.peers[id].knows > wanted && !slices.Contains(p.liars, id) }
	if ep.rumoured <= wanted || e.leaving() || !slices.ContainsFunc(memberIDs[:len(e.peers)], offers) {
		return
	}
	if ep.running && ep.stated && p.deadline == 0 {
		p.deadline = e.now + e.tick()/4 // the COMMITs that make it up are probably on their way
		e.wakeBy(p.deadline)
		return
	}
	if p.server, p.asked = e.pickServer(offers); p.asked {
		p.began, p.deadline, e.peers[p.server].askedForCertificate = e.now, e.now+e.patience(), true
		e.peers[p.server].wrongBases = 0
		e.send(p.server, wire.Message{Kind: wire.KindAskCertificate, Number: uint64(wanted), Payload: &wire.Payload{Count: withEpoch}})
		e.wakeBy(p.deadline)
	}
}

func (e *Engine) endPull() {
	if p := &e.epochs.pull; p.asked {
		e.epochs.servers.charge(p.server, e.since(p.began))
		p.asked = false
	}
}

func (e *Engine) onAskCertificate(from wire.MemberID, m *wire.Message) {
	chain, epoch := e.epochs.chain, wire.Epoch(m.Number)
	if chain == nil || m.Number > math.MaxUint32 || chain.EndingFrom(epoch) == nil || !e.mayDraw(from) {
		return
	}
	if m.Count == 0 {
		e.answer(from, certificateMessage(chain.EndingFrom(epoch)))
	} else {
		e.answer(from, wire.Message{Kind: wire.KindCertificate, Payload: &wire.Payload{Body: chain.AppendWayBack(nil, epoch)}})
	}
}

// certificateMessage leaves out the epoch that the certificate ends.
func certificateMessage(cert *cluster.Certificate) wire.Message {
	return wire.Message{Kind: wire.KindCertificate, Payload: &wire.Payload{Body: cert.Append(wire.AppendBytes(nil, nil))}}
}

func (e *Engine) onCertificate(from wire.MemberID, body []byte) {
	ep := &e.epochs
	if slices.Contains(ep.pull.liars, from) || e.leaving() {
		return
	}
	d := wire.NewDecoder(body)
	epoch := d.Bytes(len(body))
	if len(epoch) > 0 && !d.More() {
		e.traceToBase(from, epoch)
		return
	}
	cert, err := cluster.DecodeCertificate(d.Rest())
	switch {
	case err != nil:
	case ep.tracing != nil && cert.Ends+1 == ep.tracing.earliest().Epoch && len(epoch) > 0:
		err = e.traceBack(ep.tracing, epoch, cert)
	case ep.tracing == nil && cert.Ends == ep.latest.Epoch:
		var next *cluster.Cluster
		if next, err = ep.latest.Follow(cert); err == nil {
			e.endPull()
			e.learn(cert, next)
		}
	case ep.tracing == nil && cert.Ends > ep.latest.Epoch:
		e.skipTo(from, cert)
	case ep.tracing == nil:
		e.fillGap(from, cert)
	}
	if err != nil {
		ep.pull.liars = append(ep.pull.liars, from)
		e.blame(from, "sent a false certificate: "+err.Error())
	}
}

// traceBack also checks the signatures, since this member will pass them on.
func (e *Engine) traceBack(t *tracing, encoded []byte, cert *cluster.Certificate) error {
	before, err := t.earliest().Trace(encoded, cert)
	if errors.Is(err, cluster.ErrForged) {
		e.journal.Fail(fmt.Errorf("%w (%w)", archive.ErrOtherHistory, err))
		return nil // the file is at fault, and not the peer
	} else if err != nil {
		return err
	}
	t.epochs, t.endings = append(t.epochs, before), append(t.endings, cert)
	e.traceOn(t)
	return nil
}

// traceToBase puts the base in the place of a checkpoint that a peer has pruned. If
// that is the file's own epoch, later ones are then fetched as any laggard does.
func (e *Engine) traceToBase(from wire.MemberID, encoded []byte) {
	t := e.epochs.tracing
	if t == nil || e.peers[from].wrongBases >= maxWrongBases {
		return
	}
	known := t.earliest()
	base, err := known.DecodeOther(encoded)
	if err != nil || base.EpochID() != known.Base {
		e.peers[from].wrongBases++
		return
	}
	placed, alike := base.PlacedAs(known)
	if !alike {
		e.journal.Fail(archive.ErrOtherHistory)
		return
	}
	t.epochs[len(t.epochs)-1] = placed
	e.traceOn(t)
}

func (e *Engine) traceOn(t *tracing) {
	e.endPull()
	e.epochs.pull = pull{}
	e.wakeBy(e.now)
	if earliest := t.earliest().Epoch; earliest == 0 || (t.stored != nil && earliest <= t.stored.Latest().Epoch) {
		e.endTracing(t)
	}
}

func (e *Engine) endTracing(t *tracing) {
	chain, first := t.stored, t.earliest()
	if chain == nil {
		chain = cluster.NewChain(first)
	} else if last := chain.Latest(); last.EpochID() != first.EpochID() && last.BaseID() != first.EpochID() {
		e.journal.Fail(archive.ErrOtherHistory)
		return
	}
	for i, cert := range slices.Backward(t.endings) {
		chain = chain.With(cert, t.epochs[i])
		archive.PutEnding(e.journal, chain, cert.Ends)
	}
	e.epochs.tracing, e.epochs.latest = nil, chain.Latest()
	e.boot(chain, false)
}
