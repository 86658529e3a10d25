package beacon

import (
	"errors"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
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
	settles := b.rotates() && e.Kind != evidence.Equivocation && b.isKeyed(id) && e.IsOf(b.epochOf(id)) && b.load(id).heeds(publisher)
	if _, unspread := b.Journal.Get(subject.key(unspreadTable)); b.Convicted(e.Accused) && !unspread && !settles {
		return nil
	}
	if err := b.verify(e); errors.Is(err, errEpochPruned) {
		return nil
	} else if err != nil {
		return err
	}
	if b.convict(e); b.isAgainstPresentKey(e) {
		b.cancelTurn(subject)
		b.Journal.Delete(subject.key(unspreadTable))
	}
	if settles {
		return b.readClaim(id, publisher, claim{evidenceKind, e.Header.Digest(b.epochOf(id).EpochID())})
	}
	return nil
}

var errEpochPruned = errors.New("it is about a settled secret, whose epoch is pruned")

// epochFor is the very epoch that evidence names, or nil if that is not known.
func (b *Beacon) epochFor(e evidence.Evidence) *cluster.Cluster {
	for _, epoch := range [...]*cluster.Cluster{b.Chain.At(e.Epoch), b.epochOf(secretID{e.Accused, e.Header.Number})} {
		if epoch != nil && e.IsOf(epoch) {
			return epoch
		}
	}
	return nil
}

// verify also takes evidence from an epoch that is pruned.
func (b *Beacon) verify(e evidence.Evidence) error {
	switch around := b.Chain.Around(e.Epoch); {
	case around == nil || around.Epoch == e.Epoch:
		return e.VerifyIn(b.Chain)
	case e.Kind == evidence.Equivocation:
		return e.Verify(around)
	case b.epochFor(e) != nil:
		return e.Verify(b.epochFor(e))
	}
	return errEpochPruned
}

// Adopt takes a peer's dossier, in place of the notes that a snapshot has jumped over.
func (b *Beacon) Adopt(encoded []byte) error {
	dossier, err := evidence.DecodeDossier(encoded)
	if err != nil || dossier.Epoch > b.Cluster.Epoch {
		return err
	}
	if _, err := dossier.Verify(b.Cluster); err != nil {
		return err
	}
	if int(dossier.Accused) >= b.Chain.Around(dossier.Epoch).Slots() {
		return errors.New("it is from before its member joined")
	}
	if _, stored := b.Journal.Get(b.keyOf(dossier.Evidence)); !stored {
		b.convict(dossier.Evidence)
		b.Journal.Set(evidence.DossierKey(b.keyOf(dossier.Evidence)), encoded)
	}
	return nil
}

func (b *Beacon) keyOf(e evidence.Evidence) []byte {
	return evidence.KeySince(e.Accused, b.Chain.Around(e.Epoch).Members[e.Accused].Keyed)
}

// Equivocated takes two headers for one instance, whose signatures are checked.
func (b *Beacon) Equivocated(first, second *wire.Header) {
	// Headers of two epochs prove nothing: a source signs a dropped instance again.
	if e := evidence.OfEquivocation(first, second).In(b.epochOf(secretID{first.Source, first.Number})); e.VerifyIn(b.Chain) == nil {
		b.accuse(e)
	}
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

func (b *Beacon) isAgainstPresentKey(e evidence.Evidence) bool {
	return b.Cluster.Active(e.Accused) && b.Cluster.Members[e.Accused].Keyed <= e.Epoch
}

// convict stores the first evidence against a key, and reports whether that is a
// new conviction of a present member.
func (b *Beacon) convict(e evidence.Evidence) bool {
	key := b.keyOf(e)
	if _, stored := b.Journal.Get(key); !stored {
		b.Journal.Set(key, e.Encode())
		if epoch := b.epochFor(e); b.keeps && epoch != nil && epoch.Epoch > 0 {
			b.Journal.Set(evidence.DossierKey(key), e.With(epoch))
		}
	}
	return b.isAgainstPresentKey(e) && b.convicts.Add(int(e.Accused))
}

// Convicted reports whether there is evidence against a member.
func (b *Beacon) Convicted(member wire.MemberID) bool { return b.convicts.Has(int(member)) }

func (b *Beacon) restoreEvidence() {
	b.convicts = bitset.New(b.Cluster.Slots())
	stored, err := evidence.Stored(b.Journal.Reader())
	b.Journal.Fail(err)
	for _, e := range stored {
		if int(e.Accused) >= b.Cluster.Slots() {
			b.damaged("evidence")
			return
		}
		if !b.isAgainstPresentKey(e) {
			continue
		}
		b.convicts.Add(int(e.Accused))
		if _, unspread := b.Journal.Get(secretID{source: e.Accused}.key(unspreadTable)); unspread {
			b.spread(e)
		}
	}
}
