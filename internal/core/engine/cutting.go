package engine

import (
	"errors"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/erasure"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Making pieces, checking them and joining them. All three are costly, and run outside
// the engine: in Release, in the Checker and in a Rebuild.

// CodeOf is an epoch's code, if it has two members or more. Each but the source has a
// piece, and those of the correct ones are enough.
func CodeOf(c *cluster.Cluster) erasure.Code {
	return erasure.Code{Pieces: c.Size() - 1, Spare: c.Faults}
}

// placeOf is which piece is a member's, or -1 if none is.
func placeOf(c *cluster.Cluster, source, holder wire.MemberID) int {
	place, present := slices.BinarySearch(c.Roll(), holder)
	switch {
	case !present || holder == source || !c.Active(source):
		return -1
	case holder > source:
		return place - 1
	}
	return place
}

// Dealer makes the coded NOTIFYs of one instance.
type Dealer struct {
	Cluster *cluster.Cluster
	Key     *identity.PrivateKey
	Header  *wire.Header
	// Shares holds those of the header's secret, by member. It is nil without one.
	Shares [][]byte
}

// Deal signs for pieces of a body of the given size, and hands each holder's to send.
func (d Dealer) Deal(bodyBytes int, data [][]byte, send func(to wire.MemberID, m wire.Message)) {
	c := d.Cluster
	root, pieces := erasure.Commit(data)
	cutting := wire.Cutting{BodyBytes: bodyBytes, Root: root}
	digest := cutting.Digest(d.Header.Digest(c.EpochID()))
	cutting.Signature = d.Key.Sign(wire.CuttingDomain, c.ID(), digest[:])
	for _, to := range c.Roll() {
		place := placeOf(c, d.Header.Source, to)
		if place < 0 {
			continue
		}
		payload := &wire.Payload{Header: d.Header, Proof: &wire.Proof{Cutting: cutting, Path: pieces[place].Path}, Body: pieces[place].Data}
		if d.Shares != nil {
			payload.Share = d.Shares[to]
		}
		m := wire.WithPayload(wire.KindCodedNotify, payload)
		m.Epoch = c.Epoch
		send(to, m)
	}
}

// notifyInPieces leaves one send in the step, which Release turns into one for each peer.
func (e *Engine) notifyInPieces(s *slot) {
	header := s.ownHeader
	s.coded = true
	dealer := Dealer{Cluster: e.cluster, Key: e.key, Header: header, Shares: e.shares(header)}
	e.sendToAll(wire.WithPayload(wire.KindCodedNotify, &wire.Payload{Header: header, Body: s.ownBody, Decoded: dealer}))
}

func sendPieces(uncut *wire.Payload, out Outlet) {
	dealer := uncut.Decoded.(Dealer)
	dealer.Deal(len(uncut.Body), CodeOf(dealer.Cluster).Cut(uncut.Body), func(to wire.MemberID, m wire.Message) {
		out.Send(Send{To: Only(to), Message: m})
	})
}

// checkPiece checks that m holds the piece that its source has signed for holder. A
// correct member passes on no other, so a failure is the sender's fault.
func (c epochChecker) checkPiece(m *wire.Message, holder wire.MemberID) error {
	place := placeOf(c.cluster, m.Source, holder)
	if place < 0 || m.Proof == nil || m.Proof.BodyBytes > wire.MaxBody(c.cluster.MessageCeiling()) {
		return errors.New("it holds a piece that no source can have cut")
	}
	if !CodeOf(c.cluster).Check(m.Proof.Root, m.Proof.BodyBytes, erasure.Piece{Place: place, Data: m.Body, Path: m.Proof.Path}) {
		return errors.New("its piece is not the one that the root commits to")
	}
	if !c.verify(m.Source, wire.CuttingDomain, signed{m.Proof.Digest(m.Digest), m.Proof.Signature}) {
		return errors.New("its root has a bad signature")
	}
	return nil
}

// Rebuild is a body whose pieces are all there.
type Rebuild struct {
	cluster   *cluster.Cluster
	header    *wire.Header
	digest    wire.Digest
	bodyBytes int
	pieces    []erasure.Piece
}

// Instance names the source, and the digest of its header.
func (r *Rebuild) Instance() (wire.MemberID, wire.Digest) { return r.header.Source, r.digest }

// BodyBytes is the size of the body.
func (r *Rebuild) BodyBytes() int { return r.bodyBytes }

// Rebuilt is what came of a Rebuild.
type Rebuilt struct {
	notify Checked
	err    error
}

// Run joins the pieces, and checks the body as that of a NOTIFY is. It does not touch
// the engine.
func (r *Rebuild) Run() Rebuilt {
	m := wire.WithPayload(wire.KindNotify, &wire.Payload{Header: r.header, Body: CodeOf(r.cluster).Join(r.bodyBytes, r.pieces)})
	m.Epoch, m.Digest = r.cluster.Epoch, r.digest
	result := Rebuilt{notify: Checked{message: m}}
	result.err = epochChecker{cluster: r.cluster}.checkBody(&result.notify)
	return result
}
