package beacon

import (
	"errors"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/evidence"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/sharing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// The kinds of note. A proof is the paper's DONE, and evidence its FAILED.
const (
	proofKind = iota + 1
	evidenceKind
)

const (
	turnLength = 500 * time.Millisecond
	// evidencePlaces keeps a lone finder in a large cluster from waiting long.
	evidencePlaces = 8
	// maxProofTurns bounds the proofs that wait. One that is dropped is rebuilt
	// when the shares come again.
	maxProofTurns = 4096
)

// turn is a note that several members could publish. Each waits for those before
// it, so that one copy usually suffices.
type turn struct {
	// subject is the secret, or the accused with the number 0.
	subject secretID
	note    []byte
	at      instant
}

func proofNote(id secretID, proof identity.Proof) []byte {
	return append(id.append([]byte{proofKind}), proof[:]...)
}

func (b *Beacon) awaitTurn(t turn, place int) {
	if b.findTurn(t.subject) >= 0 || (t.note[0] == proofKind && len(b.turns) >= maxProofTurns) {
		return
	}
	t.at = b.now + instant(place)*turnLength
	at, _ := slices.BinarySearchFunc(b.turns, t, func(a, b turn) int { return int(a.at - b.at) })
	b.turns = slices.Insert(b.turns, at, t)
}

func (b *Beacon) findTurn(subject secretID) int {
	return slices.IndexFunc(b.turns, func(t turn) bool { return t.subject == subject })
}

func (b *Beacon) cancelTurn(subject secretID) {
	if at := b.findTurn(subject); at >= 0 {
		b.turns = slices.Delete(b.turns, at, at+1)
	}
}

func (b *Beacon) nextTurn() instant {
	if len(b.turns) == 0 {
		return never
	}
	return b.turns[0].at
}

// takeTurns adds the notes whose turn has come, as far as they fit.
func (b *Beacon) takeTurns(notes [][]byte) [][]byte {
	size := 0
	for _, note := range notes {
		size += len(note)
	}
	for b.now >= b.nextTurn() && len(notes) < wire.MaxNotes && size+len(b.turns[0].note) <= wire.MaxNoteBytes {
		notes, size = append(notes, b.turns[0].note), size+len(b.turns[0].note)
		b.turns = slices.Delete(b.turns, 0, 1)
	}
	return notes
}

// readNote checks a delivered note before it believes it.
func (b *Beacon) readNote(note []byte) error {
	const proofNoteBytes = 1 + idBytes + len(identity.Proof{})
	switch {
	case len(note) == proofNoteBytes && note[0] == proofKind && b.rotates():
		return b.readProof(idIn(note[:1+idBytes]), identity.Proof(note[1+idBytes:]))
	case len(note) > 0 && note[0] == evidenceKind:
		return b.readEvidence(note[1:])
	}
	return wire.ErrMalformed
}

// readProof takes a secret's first valid proof. One secret has many, but they
// all give one output, and so one step. It applies however late it comes, or
// members' walks would part.
func (b *Beacon) readProof(id secretID, proof identity.Proof) error {
	s := b.load(id)
	if s.proven {
		return nil
	}
	if int(id.source) < b.Cluster.Size() && id.number > 0 {
		s.output, s.proven = b.Proofs.VerifyProof(int(id.source), sharing.Input(id.source, id.number), proof)
	}
	if !s.proven {
		return errors.New("the proof is not valid")
	}
	if s.due {
		b.step(id, s.output)
	}
	b.save(id, s)
	b.stopGathering(id)
	b.cancelTurn(id)
	return nil
}

func (b *Beacon) readEvidence(encoded []byte) error {
	e, err := evidence.Decode(encoded)
	if err != nil {
		return err
	}
	subject := secretID{source: e.Accused}
	if _, unspread := b.Journal.Get(subject.key(unspreadTable)); b.Convicted(e.Accused) && !unspread {
		return nil
	}
	if err := e.Verify(b.Cluster); err != nil {
		return err
	}
	b.convict(e)
	b.cancelTurn(subject)
	b.Journal.Delete(subject.key(unspreadTable))
	return nil
}

// Equivocated takes two headers for one instance, whose signatures are checked.
func (b *Beacon) Equivocated(first, second *wire.Header) {
	b.accuse(evidence.OfEquivocation(first, second))
}

// accuse convicts on evidence that this member has found itself, and spreads it.
func (b *Beacon) accuse(e evidence.Evidence) {
	if b.convict(e) {
		b.Journal.Set(secretID{source: e.Accused}.key(unspreadTable), nil)
		b.spread(e)
	}
}

func (b *Beacon) spread(e evidence.Evidence) {
	b.awaitTurn(turn{subject: secretID{source: e.Accused}, note: append([]byte{evidenceKind}, e.Encode()...)}, int(b.Self)%evidencePlaces)
}

// convict reports whether the conviction is new.
func (b *Beacon) convict(e evidence.Evidence) bool {
	isNew := b.convicts.Add(int(e.Accused))
	if isNew {
		b.Journal.Set(evidence.Key(e.Accused), e.Encode())
	}
	return isNew
}

// Convicted reports whether there is evidence against a member.
func (b *Beacon) Convicted(member wire.MemberID) bool { return b.convicts.Has(int(member)) }

func (b *Beacon) restoreEvidence() {
	b.convicts = bitset.New(b.Cluster.Size())
	stored, err := evidence.Stored(b.Journal.Reader())
	b.Journal.Fail(err)
	for _, e := range stored {
		if int(e.Accused) >= b.Cluster.Size() {
			b.damaged("evidence")
			return
		}
		b.convicts.Add(int(e.Accused))
		if _, unspread := b.Journal.Get(secretID{source: e.Accused}.key(unspreadTable)); unspread {
			b.spread(e)
		}
	}
}
