package engine

import (
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// seekAttempts is how often in a row a quorum must lack a header that its source
// has forgotten, before the source concludes that nobody ever got it.
const seekAttempts = 6

// search is a source's search for one of its forgotten headers.
type search struct {
	number uint64
	// lacking holds the peers that have said so since they were last asked.
	lacking bitset.Set
	inVain  int
}

// restore reopens the stored instances. The store may be an old copy, so the
// member then signs nothing until peers have told it how far it had got.
func (e *Engine) restore() {
	e.source.signed = max(e.log.Delivered(e.self), archive.Signed(e.journal))
	e.loadAmnesia()
	for source := range wire.MemberID(len(e.streams)) {
		archive.ScanOpen(e.journal, source, e.log.Delivered(source), func(number uint64, record []byte) {
			e.journal.Fail(e.reopen(source, number, record))
		})
	}
	if e.journal.Err() != nil {
		return
	}
	for _, s := range e.streams[e.self].open {
		if s != nil && s.instance.Notified() != nil {
			e.keepOwnBody(s, e.storedBody(s.instance.Notified()))
		}
	}
	e.source.forgot, e.survey.restarted = e.source.signed, true
	if e.epochs.running {
		e.seekBacking()
		e.beginSurvey()
	}
}

func (e *Engine) reopen(source wire.MemberID, number uint64, record []byte) error {
	instance, err := protocol.Restore(&e.rules, e.beacon.Committee(source, number), e.cluster.EpochID(), record)
	if err != nil {
		return fmt.Errorf("%w: %w", archive.ErrDamaged, err)
	}
	s := e.ensure(source, number)
	if s == nil {
		return fmt.Errorf("%w: an open instance lies far past the log", archive.ErrDamaged)
	}
	// Peers' votes are gone, and those who have delivered will not repeat them.
	// Only RECOVER gets an answer from both kinds.
	s.instance, s.stored, s.distrusted, s.timeout = instance, true, true, e.timeout()
	e.rereadBodies(s)
	e.checkTrust(s)
	if source == e.self {
		e.source.signed = max(e.source.signed, number)
	}
	return nil
}

// rereadBodies has the bodies that the disk has damaged fetched like any missing ones. It
// paces the rest again, so that a restart lets through only one burst of the junk that was
// held back. After a restore they may be history, which is not paced.
func (e *Engine) rereadBodies(s *slot) {
	for _, v := range s.instance.Values() {
		if !v.HasBody {
			continue
		}
		// Past the journal, which a lost body would poison.
		if body, err := archive.Body(e.store, v.Header, v.Digest); !errors.Is(err, kv.ErrLost) {
			if e.journal.Fail(err); err == nil && !s.instance.Decided() && e.restoring == nil {
				e.pace(s, &wire.Message{Payload: &wire.Payload{Header: v.Header, Body: body}}, v.Contents)
			}
			continue
		}
		s.instance.LoseBody(v)
		archive.DeleteBody(e.journal, v.Header, v.Digest)
		s.unsaved, e.unsaved = true, append(e.unsaved, s)
	}
}

// noteSigned learns of a header that this member signed and has forgotten.
func (e *Engine) noteSigned(header *wire.Header) {
	if header.Source == e.self && header.Number > e.source.signed {
		e.source.signed, e.source.forgot = header.Number, header.Number
		e.streams[e.self].shown = max(e.streams[e.self].shown, header.Number)
		archive.PutSigned(e.journal, header.Number)
		e.needSweep()
	}
}

// forgotten reports whether s is one of this member's own instances, from
// before the loss of its disk. It finishes those as they were, with their
// headers and bodies from peers.
func (e *Engine) forgotten(s *slot) bool {
	if s == nil || s.source != e.self || s.number > e.source.signed {
		return false
	}
	if s.instance == nil {
		return s.number == e.log.Delivered(e.self)+1
	}
	return s.instance.Notified() == nil && s.delivered() == nil
}

// seekOwnHeader asks everyone for the header of a forgotten instance. If none
// has it, the gap would block this source for good, so it is filled with an
// empty batch. Silence proves nothing: a second header would convict the source.
func (e *Engine) seekOwnHeader(s *slot) {
	last, inVain := e.source.search, 0
	if last.number == s.number && last.lacking.Count()+1 >= e.rules.Quorum() && e.mayBeGap(s.number) {
		inVain = last.inVain + 1
	}
	if inVain >= seekAttempts {
		e.sign(s, new(wire.Batch))
		return
	}
	e.source.search = search{number: s.number, lacking: bitset.New(len(e.peers)), inVain: inVain}
	e.sendToAll(wire.Message{Kind: wire.KindAskHeader, Source: s.source, Number: s.number})
}

// mayBeGap reports whether nobody may have got a header. That can only be so
// within a window below the last one that a peer has shown.
func (e *Engine) mayBeGap(number uint64) bool {
	shown := archive.Signed(e.journal)
	return e.survey.greeted && number < shown && shown-number < uint64(e.cluster.Window)
}

func (e *Engine) onNoHeader(from wire.MemberID, m *wire.Message) {
	if search := &e.source.search; m.Source == e.self && m.Number == search.number && search.lacking != nil {
		search.lacking.Add(int(from))
	}
}
