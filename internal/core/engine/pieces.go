package engine

import (
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/erasure"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Bodies that come in pieces.
//
// A source gives each other member one piece, and that passes it to the rest. Whoever
// has enough rebuilds the body, and goes on as if NOTIFY had brought it. Nothing here is
// stored or voted on, and repair fetches the body where pieces fail.
//
// Each piece comes with the header and the source's signature of the root. So none waits
// unchecked, and a relay can add only its own true piece: all that a member holds or sends
// for a source is that source's doing, and is counted against it alone.

// unseenBytes is the largest frame of which a driver says nothing until it is whole.
const unseenBytes = 16 << 10

// assembly gathers one instance's pieces, under the first root that came.
type assembly struct {
	header  *wire.Header
	digest  wire.Digest
	cutting wire.Cutting
	pieces  []erasure.Piece
	holders bitset.Set
	// share came with this member's own piece, if relayed says that that has come.
	share   []byte
	relayed bool
	// room is what it takes of its source's. It is zero once no piece is wanted.
	room int
	// moved is when a piece last came, of this instance or one that is sent before it.
	moved               instant
	rebuilding, rebuilt bool
}

// PieceRoom bounds the pieces that a member holds of one source: what a correct one
// may have open, and a body more.
func PieceRoom(maxMessageBytes int) int { return MaxOpenBytes + 2*wire.MaxBody(maxMessageBytes) }

// onPiece takes a coded NOTIFY, or a piece that its holder has passed on.
func (e *Engine) onPiece(from wire.MemberID, m *wire.Message) {
	holder := from
	if m.Kind == wire.KindCodedNotify {
		holder = e.self
		e.noteNotify(m, m.Proof.BodyBytes)
	}
	s := e.admit(from, m)
	if s == nil {
		return
	}
	if a := e.assemblyFor(s, m); a != nil && a.holders.Add(int(holder)) {
		if holder == e.self {
			a.share, a.relayed = m.Share, true
			e.relay(m)
		}
		e.addPiece(s, holder, m.Body)
	}
	e.countEarly(s, m)
	e.apply(s)
}

// assemblyFor returns the assembly that m's piece belongs to, or nil to drop it.
func (e *Engine) assemblyFor(s *slot, m *wire.Message) *assembly {
	st, a := &e.streams[s.source], s.assembly
	switch {
	case s.source == e.self || st.miscut || e.beacon.Convicted(s.source):
		return nil
	case a == nil:
		code := CodeOf(e.cluster)
		room := code.Needed() * code.PieceBytes(m.Proof.BodyBytes)
		if s.instance.Notified() != nil {
			room = 0
		}
		s.assembly = &assembly{header: m.Header, digest: m.Digest, cutting: m.Proof.Cutting, holders: bitset.New(len(e.peers)), room: room}
		st.pieceBytes += room
		e.makeRoom(st)
	case a.digest != m.Digest:
		return nil
	case a.cutting.Root != m.Proof.Root || a.cutting.BodyBytes != m.Proof.BodyBytes:
		e.refusePieces(s.source, "cut one body in two ways")
		return nil
	}
	return s.assembly
}

// makeRoom drops a source's oldest pieces. A correct one has delivered those instances, so
// they can be fetched, and no relay can crowd out new pieces by replaying old ones.
func (e *Engine) makeRoom(st *stream) {
	for _, s := range st.open {
		if s != nil && st.pieceBytes > PieceRoom(e.cluster.MessageCeiling()) {
			e.dropPieces(s)
		}
	}
}

// relay passes this member's piece on. Others may need it even if this one did not.
func (e *Engine) relay(m *wire.Message) {
	to := slices.DeleteFunc(slices.Clone(e.cluster.Roll()), func(id wire.MemberID) bool { return id == m.Source })
	piece := wire.WithPayload(wire.KindPiece, &wire.Payload{Header: m.Header, Proof: m.Proof, Body: m.Body})
	e.step.Sends = append(e.step.Sends, Send{To: to, Message: piece})
}

func (e *Engine) addPiece(s *slot, holder wire.MemberID, data []byte) {
	for _, later := range e.streams[s.source].open {
		if later != nil && later.number >= s.number && later.assembly != nil && later.assembly.room > 0 {
			later.assembly.moved, later.progressed = e.now, e.now
		}
	}
	a, needed := s.assembly, CodeOf(e.cluster).Needed()
	if a.room == 0 || a.rebuilding {
		return
	}
	if len(a.pieces) < needed {
		a.pieces = append(a.pieces, erasure.Piece{Place: placeOf(e.cluster, s.source, holder), Data: data})
	}
	// No member echoes a secret without its share.
	if len(a.pieces) == needed && (a.relayed || a.header.Commitment == nil) {
		e.rebuilds = append(e.rebuilds, Rebuild{cluster: e.cluster, header: a.header, digest: a.digest, bodyBytes: a.cutting.BodyBytes, pieces: a.pieces})
		a.pieces, a.rebuilding = nil, true
	}
}

// Rebuilds hands over the bodies whose pieces are all there. A driver asks after Receive,
// runs each wherever it likes, and passes the result to Rebuilt.
func (e *Engine) Rebuilds() []Rebuild {
	due := e.rebuilds
	e.rebuilds = nil
	return due
}

// Rebuilt takes a body that has been put together.
func (e *Engine) Rebuilt(r Rebuilt) {
	m := r.notify.message
	if m.Epoch != e.epochs.in || !e.epochs.running {
		return
	}
	if r.err != nil {
		e.refusePieces(m.Source, "signed for pieces that make up no body of its header")
		return
	}
	if s := e.find(m.Source, m.Number); s != nil && s.assembly != nil && s.assembly.digest == m.Digest {
		s.assembly.rebuilt = true
		m.Payload = &wire.Payload{Header: m.Header, Body: m.Body, Share: s.assembly.share}
		e.takeNotify(&m, r.notify.Contents())
	}
}

// dropPieces frees an instance's pieces. The assembly stays, so that it relays just once.
func (e *Engine) dropPieces(s *slot) {
	if a := s.assembly; a != nil {
		e.streams[s.source].pieceBytes -= a.room
		a.pieces, a.room = nil, 0
	}
}

// expirePieces drops those that have long waited for the rest in vain.
func (e *Engine) expirePieces(s *slot) {
	if a := s.assembly; a != nil && e.now-a.moved > max(2*e.timing.MaxTimeout, 2*transit(e.maxBody())) {
		e.dropPieces(s)
	}
}

// refusePieces stops working for a source whose own signature shows it faulty. For the
// rest of the epoch its bodies must come whole.
func (e *Engine) refusePieces(source wire.MemberID, reason string) {
	st := &e.streams[source]
	if !st.miscut {
		st.miscut = true
		e.blame(source, reason)
	}
	for _, s := range st.open {
		if s != nil {
			e.dropPieces(s)
		}
	}
}

// auditRelay compares what this member has passed on with what was delivered. A source
// could otherwise have it send large pieces to all, for each of many small bodies.
func (e *Engine) auditRelay(s *slot, delivered *protocol.Value) {
	if a := s.assembly; a != nil && a.relayed && !a.rebuilt && a.digest == delivered.Digest {
		if body := e.storedBody(delivered); e.journal.Err() == nil && len(body) != a.cutting.BodyBytes {
			e.refusePieces(s.source, "signed for pieces of another size than its body")
		}
	}
}

// piecesComing reports whether to wait for an instance's pieces rather than fetch its body
// or time out. The slot may be nil. Each holder can renew the wait only with its one piece.
func (e *Engine) piecesComing(s *slot) bool {
	if s == nil || s.assembly == nil || s.assembly.room == 0 {
		return false
	}
	a, code := s.assembly, CodeOf(e.cluster)
	piece, quiet := code.PieceBytes(a.cutting.BodyBytes), e.now-max(a.moved, e.awakeSince)
	// The next piece may be the last that its sender passes on.
	lastInLine := e.patience() + transit(code.Pieces*piece)
	switch {
	case a.rebuilding, e.pieceArriving(s):
		return quiet < max(lastInLine, transit(e.maxBody()))
	case s.instance.Wants() != nil:
		// Others have the body, so one slow holder is not worth the wait.
		return quiet < e.patience()+transit((code.Needed()-len(a.pieces))*min(piece, unseenBytes))
	}
	return quiet < lastInLine
}

// pieceArriving reports whether a large piece is on a link that s still lacks one from.
func (e *Engine) pieceArriving(s *slot) bool {
	return slices.ContainsFunc(e.cluster.Roll(), func(id wire.MemberID) bool {
		if id == s.source {
			return !s.assembly.relayed && e.now < e.peers[id].notifyingUntil
		}
		return e.now < e.peers[id].relayingUntil && !s.assembly.holders.Has(int(id))
	})
}

// heldPieces counts the bytes of pieces of the source that has most here.
func (e *Engine) heldPieces() (most int) {
	for _, source := range e.active {
		held := 0
		for _, s := range e.streams[source].open {
			if s != nil && s.assembly != nil && len(s.assembly.pieces) > 0 {
				held += len(s.assembly.pieces) * len(s.assembly.pieces[0].Data)
			}
		}
		most = max(most, held)
	}
	return most
}
