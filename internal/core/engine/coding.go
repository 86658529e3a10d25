package engine

import (
	"fmt"
	"slices"
	"strings"

	"github.com/witnesscast/witnesscast/internal/core/quote"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Whether a source sends a body whole or in pieces.

// Coding says when a source sends its bodies in pieces. Members take and pass on
// the pieces of others whatever it says.
type Coding uint8

// The choices. None codes while a member is known not to understand it.
const (
	CodingAuto Coding = iota
	CodingAlways
	CodingNever
)

var codingNames = []string{"auto", "always", "never"}

func (c Coding) String() string { return codingNames[c] }

// UnmarshalText takes a choice's name.
func (c *Coding) UnmarshalText(text []byte) error {
	at := slices.Index(codingNames, strings.ToLower(strings.TrimSpace(string(text))))
	if at < 0 {
		return fmt.Errorf(`%s is no kind of coding; use "auto", "always" or "never"`, quote.Short(string(text)))
	}
	*c = Coding(at)
	return nil
}

// WithoutLinks is the choice for members that no link separates, as on one machine.
// Pieces would cost them processor time and a delay, and spare nothing.
func (c Coding) WithoutLinks() Coding {
	if c == CodingAuto {
		return CodingNever
	}
	return c
}

const (
	// LeastCoded is the smallest body that auto codes.
	LeastCoded = 64 << 10
	// pieceOverhead is about what a piece's frame holds beside it and its path.
	pieceOverhead = 200
	// codingRest is for how many of the longest timeouts auto sends bodies whole,
	// once pieces have failed.
	codingRest = 5
)

// coder is what a source goes by. It outlasts epochs.
type coder struct {
	choice Coding
	// asked says that it has sent BUSY. Its NOTIFYs are then held until holdUntil.
	asked     bool
	held      []*slot
	holdUntil instant
	restUntil instant
}

// busy is the last large body that a peer is known to have had.
type busy struct {
	bytes int
	until instant
}

// notifyAll sends a body of this source's to all, now or after the hold.
//
// Sources that start together would each take itself for the only busy one. So before
// its first coded body a source says BUSY, and listens for a tick.
func (e *Engine) notifyAll(s *slot) {
	c := &e.coder
	codes := e.codes(s)
	e.source.pacer.coded = codes
	if codes && c.choice == CodingAuto && !c.asked {
		c.asked, c.holdUntil = true, e.now+e.tick()
		e.sendToAll(wire.Message{Kind: wire.KindBusy, Source: e.self, Number: uint64(len(s.ownBody))})
	}
	switch {
	case len(c.held) > 0 || (codes && e.now < c.holdUntil):
		c.held = append(c.held, s)
		s.instance.Pause() // an echo ahead of its NOTIFY would only have the header asked for
		e.needSweep()
	case codes:
		e.notifyInPieces(s)
	default:
		e.notifyWhole(s)
	}
}

// endHold sends the held NOTIFYs, once time is up or the answer is no.
func (e *Engine) endHold() {
	c := &e.coder
	if len(c.held) == 0 {
		return
	}
	if e.now < c.holdUntil && e.codes(c.held[0]) {
		e.needSweep()
		return
	}
	held := c.held
	c.held, c.holdUntil = nil, 0
	for _, s := range held {
		if e.find(e.self, s.number) == s {
			e.notifyAll(s)
			s.instance.Resume(&e.out)
			e.apply(s)
		}
	}
}

func (e *Engine) codes(s *slot) bool {
	switch {
	case e.coder.choice == CodingNever, e.cluster.Size() < 2:
		return false
	case s.number <= e.source.forgot:
		return false // any that have delivered it would pass nothing on
	case e.coder.choice == CodingAuto && !e.codingPays(len(s.ownBody)):
		return false
	}
	return !slices.ContainsFunc(e.cluster.Roll(), func(id wire.MemberID) bool { return !e.Understands(id, wire.KindPiece) })
}

// codingPays reports whether pieces at least halve the load of the busiest link. Whole
// bodies cost a source one for each peer. Pieces cost every member one for each peer
// and busy source.
func (e *Engine) codingPays(bodyBytes int) bool {
	if bodyBytes < LeastCoded || e.now < e.coder.restUntil {
		return false
	}
	code := CodeOf(e.cluster)
	piece, overhead := code.PieceBytes(bodyBytes), pieceOverhead+code.PathBytes()
	sources := 1
	for i := range e.peers {
		if p := &e.peers[i]; e.now < p.busy.until && p.busy.bytes >= bodyBytes/4 {
			sources++
		}
	}
	return piece >= 2*overhead && sources <= bodyBytes/(2*(piece+overhead))
}

func (e *Engine) noteBusy(source wire.MemberID, bodyBytes int) {
	if bodyBytes >= LeastCoded/4 {
		e.peers[source].busy = busy{bytes: bodyBytes, until: e.now + 2*e.timing.MaxTimeout}
	}
}

func (e *Engine) onBusy(from wire.MemberID, m *wire.Message) {
	e.noteBusy(from, int(min(m.Number, uint64(e.maxBody()))))
	e.endHold()
}

// judgeCoding gives pieces a rest if more members have had to ask for the whole body
// than can be faulty. With over f away, a quorum may be left, but too few pieces.
func (e *Engine) judgeCoding(s *slot) {
	if s.coded && len(s.renotified) > e.cluster.Faults {
		e.coder.restUntil = e.now + codingRest*e.timing.MaxTimeout
	}
}
