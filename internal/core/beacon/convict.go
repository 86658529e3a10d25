package beacon

import (
	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/evidence"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// readEvidence checks evidence that can still do something: convict, end this
// member's own turn to spread it, or settle a secret.
func (b *Beacon) readEvidence(publisher wire.MemberID, encoded []byte) error {
	e, err := evidence.Decode(encoded)
	if err != nil {
		return err
	}
	subject, id := secretID{source: e.Accused}, secretID{e.Accused, e.Header.Number}
	settles := b.keyed() && e.Kind != evidence.Equivocation && b.load(id).heeds(publisher)
	if _, unspread := b.Journal.Get(subject.key(unspreadTable)); b.Convicted(e.Accused) && !unspread && !settles {
		return nil
	}
	if err := e.Verify(b.Cluster); err != nil {
		return err
	}
	b.convict(e)
	b.cancelTurn(subject)
	b.Journal.Delete(subject.key(unspreadTable))
	if settles {
		return b.readClaim(id, publisher, claim{evidenceKind, e.Header.Digest(b.Cluster.ID())})
	}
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
	b.awaitTurn(turn{subject: secretID{source: e.Accused}, note: EvidenceNote(e)}, int(b.Self)%evidencePlaces)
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
