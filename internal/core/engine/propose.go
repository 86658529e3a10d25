package engine

import (
	"crypto/sha256"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// source is this member's state as a source.
type source struct {
	// signed is the highest instance number that it is known to have signed.
	signed uint64
	// forgot is the highest that it may have forgotten.
	forgot  uint64
	gap     gap
	backing backing
	pacer   Pacer
	// resendUntil is the number of the last batch that a cut has dropped.
	resendUntil uint64
	// dealt holds the shares of instance dealtNumber, for sending NOTIFY again.
	dealt       [][]byte
	dealtNumber uint64
	search      search
}

// CanPropose implements Machine. If the beacon needs an instance anyway, a batch
// that is waiting goes with it.
func (e *Engine) CanPropose(full bool) bool { return !e.owesDropped() && e.maySign(full) }

func (e *Engine) maySign(full bool) bool {
	open := e.source.signed - e.log.Delivered(e.self)
	return !e.rules.Sealed && e.survey.greeted && e.source.backing.wanted == 0 && !e.hasGap() && e.fitsRetention() && e.source.pacer.Allows(e.now, open, full || e.beacon.WantsInstance())
}

// owesInstance reports whether the beacon or a dropped batch needs an instance, and
// can have one.
func (e *Engine) owesInstance() bool {
	return (e.owesDropped() || e.beacon.WantsInstance()) && e.maySign(true)
}

// Propose implements Machine. CanPropose must have allowed it.
func (e *Engine) Propose(batch *wire.Batch) (uint64, wire.Digest) {
	e.source.signed++
	number := e.source.signed
	return number, e.sign(e.ensure(e.self, number), batch)
}

func (e *Engine) sign(s *slot, batch *wire.Batch) wire.Digest {
	commitment, notes := e.beacon.Attach(s.number, batch.Count() > 0)
	body := batch.Body(notes)
	header, digest := Sign(e.cluster, e.key, wire.Header{Source: e.self, Number: s.number, Commitment: commitment}, body)
	e.start(s, header, digest)
	e.checkTrust(s)
	e.announce(s, header, digest, body, wire.Contents{Messages: batch.Count(), Notes: len(notes)})
	return digest
}

// Sign completes a header with its body's hash and its source's signature.
func Sign(c *cluster.Cluster, key *identity.PrivateKey, header wire.Header, body []byte) (*wire.Header, wire.Digest) {
	header.BodyHash = sha256.Sum256(body)
	digest := header.Digest(c.EpochID())
	header.Signature = key.Sign(wire.HeaderDomain, c.ID(), digest[:])
	return &header, digest
}

// announce sends NOTIFY to every member, this one included.
func (e *Engine) announce(s *slot, header *wire.Header, digest wire.Digest, body []byte, contents wire.Contents) {
	e.keepOwnBody(s, body)
	s.spreadBy = e.now + min(transit(len(body))*instant(e.cluster.Size()-1), e.timing.MaxTimeout)
	s.ownHeader = header
	e.notifyAll(s)
	if s.instance.Notify(&e.out, header, digest, contents, e.share(header, e.self)) {
		archive.PutBody(e.journal, header, digest, body)
	}
	e.apply(s)
}

func (e *Engine) notifyWhole(s *slot) {
	if s.ownHeader.Commitment == nil {
		e.sendToAll(e.notification(s, s.ownHeader, e.self))
		return
	}
	for _, member := range e.cluster.Roll() {
		if member != e.self {
			e.send(member, e.notification(s, s.ownHeader, member))
		}
	}
}

func (e *Engine) keepOwnBody(s *slot, body []byte) {
	s.ownBody = body
	e.source.pacer.Started(e.now, len(body))
}

func (e *Engine) notification(s *slot, header *wire.Header, to wire.MemberID) wire.Message {
	return wire.WithPayload(wire.KindNotify, &wire.Payload{Header: header, Body: s.ownBody, Share: e.share(header, to)})
}

func (e *Engine) share(header *wire.Header, holder wire.MemberID) []byte {
	if header.Commitment == nil {
		return nil
	}
	return e.shares(header)[holder]
}

func (e *Engine) shares(header *wire.Header) [][]byte {
	if header.Commitment == nil {
		return nil
	}
	if e.source.dealtNumber != header.Number {
		e.source.dealt, e.source.dealtNumber = e.beacon.Shares(header.Number), header.Number
	}
	return e.source.dealt
}

// finishOwn tells the pacer how one of this source's instances went.
func (e *Engine) finishOwn(s *slot) {
	own := &e.source
	own.pacer.Ended(len(s.ownBody))
	e.judgeCoding(s)
	if own.dealtNumber == s.number {
		own.dealt, own.dealtNumber = nil, 0
	}
	switch s.instance.Path() {
	case protocol.Witnessed, protocol.Bracha:
		if s.delivered().Contents.Messages == 0 || s.opened < e.leapedAt {
			own.pacer.TookNothing()
		} else if s.coded {
			own.pacer.TookCoded(e.now - s.opened)
		} else {
			own.pacer.Took(e.now - s.opened)
		}
	case protocol.Recovered:
		own.pacer.Stalled()
	}
}
