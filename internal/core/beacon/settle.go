package beacon

import (
	"errors"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/evidence"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/sharing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Every delivered secret is settled on its own, as opened or as bad, a convict's
// too. Which of the two is fixed by its header, so all members settle it alike.
//
// They get the notes in different orders. So what a note does depends only on
// the delivered header, and on the notes before it in its publisher's stream.

// unsettled counts the secrets that are overdue, and those of them that are due.
type unsettled struct {
	overdue tally
	due     int
}

// claim is a publisher's one try at settling a secret: a key, or the digest of a
// header that checked evidence has shown to be bad.
type claim struct {
	kind  byte
	value [32]byte
}

var errNoSecret = errors.New("the instance carries no secret")

func (b *Beacon) restoreUnsettled() {
	b.scan(unsettledTable, nil, func(key, _ []byte) bool {
		id := idIn(key)
		if int(id.source) >= b.Cluster.Slots() {
			b.damaged("an unsettled secret")
			return false
		}
		if b.unsettled.overdue.add(id.source); b.load(id).is(isDue) {
			b.unsettled.due++
		}
		return true
	})
}

func (b *Beacon) listUnsettled(id secretID, s *secret) {
	s.standing |= isOverdue
	b.Journal.Set(id.key(unsettledTable), nil)
	b.unsettled.overdue.add(id.source)
}

func (b *Beacon) fallDue(id secretID, s *secret) {
	if s.standing |= isDue; s.is(isOpened) {
		b.step(id, s)
	} else if s.is(isOverdue) {
		b.unsettled.due++
	}
}

// settle takes isOpened or isBad. An opened secret applies however late that
// is, or members' walks would part.
func (b *Beacon) settle(id secretID, s *secret, as standing) {
	if s.is(isDelivered) {
		b.countHidden(id, -1)
		s.standing |= when(b.keeps && as == isOpened, isKept)
	}
	if s.is(isOverdue) {
		b.Journal.Delete(id.key(unsettledTable))
		if b.unsettled.overdue.remove(id.source); s.is(isDue) {
			b.unsettled.due--
		}
	}
	if s.standing = s.standing&^isOverdue | as; as == isOpened && s.is(isDue) {
		b.step(id, s)
	}
	b.stopGathering(id)
	b.cancelTurn(id)
	b.source.vouchers = slices.DeleteFunc(b.source.vouchers, func(waiting secretID) bool { return waiting == id })
}

// heeds reports whether a publisher's claim would be looked at.
func (s secret) heeds(publisher wire.MemberID) bool {
	return !s.is(isSettled) && !s.claimants.Has(int(publisher))
}

// lacksSecret reports whether an instance is delivered, and has no secret.
func (b *Beacon) lacksSecret(id secretID, s secret) bool {
	return !s.is(isDelivered) && s.standing != forgotten && id.number <= b.Log.Delivered(id.source)
}

// readClaim judges a claim, or keeps it for when the header comes. A correct
// member needs one try, and that bounds what the faulty can stock up.
func (b *Beacon) readClaim(id secretID, publisher wire.MemberID, c claim) (err error) {
	s := b.load(id)
	switch {
	case !s.heeds(publisher) || (c.kind == evidenceKind && b.lacksSecret(id, s)):
		return nil
	case b.lacksSecret(id, s):
		return errNoSecret
	case s.is(isDelivered):
		err = b.judge(id, &s, c)
	default:
		b.Journal.Set(append(id.key(claimsTable), byte(publisher>>8), byte(publisher)), append([]byte{c.kind}, c.value[:]...))
	}
	b.join(&s.claimants, publisher)
	b.save(id, s)
	return err
}

func (b *Beacon) judge(id secretID, s *secret, c claim) error {
	header, digest := b.headerOf(id)
	if c.kind == evidenceKind {
		// Otherwise it is about a twin, which the source signed so as to be rid of this step.
		if c.value == digest {
			b.settle(id, s, isBad)
		}
		return nil
	}
	switch output, verdict := sharing.Judge(b.verifierOf(b.epochOf(id)), header, c.value); verdict {
	case sharing.Good:
		s.output = output
		b.settle(id, s, isOpened)
	case sharing.Bad:
		// Every member finds this in its own log, so it needs no spreading.
		if isSigned(header) {
			b.convict(evidence.OfBadKey(header, c.value).In(b.epochOf(id)))
		}
		b.settle(id, s, isBad)
	default:
		return errors.New("the key opens no valid proof")
	}
	return nil
}

// judgeEarlyClaims takes up the notes that were delivered before their secret.
func (b *Beacon) judgeEarlyClaims(id secretID, s *secret) {
	if s.claimants != nil {
		keyed := b.isKeyed(id) // the dealing may have changed since
		prefix := id.key(claimsTable)
		b.Journal.Scan(prefix, kv.PrefixEnd(prefix), func(key, value []byte) bool {
			b.Journal.Delete(slices.Clone(key))
			if len(value) != 1+len(claim{}.value) {
				b.damaged("a claim")
			} else if keyed && !s.is(isSettled) && b.judge(id, s, claim{value[0], [32]byte(value[1:])}) != nil {
				b.Outbox.Blame(wire.MemberID(key[len(key)-2])<<8|wire.MemberID(key[len(key)-1]), "published a false key")
			}
			return true
		})
	}
	b.countVouchers(id, s)
}

// readVoucher spares a convict's many bad secrets their long evidence.
func (b *Beacon) readVoucher(id secretID, publisher wire.MemberID) error {
	s := b.load(id)
	if b.lacksSecret(id, s) {
		return errNoSecret
	}
	if !s.is(isSettled) && b.join(&s.vouchers, publisher) {
		s.vouchedIn = b.baseTag()
		b.countVouchers(id, &s)
		b.save(id, s)
	}
	return nil
}

// countVouchers believes f+1, since one of them has seen the shares fail.
func (b *Beacon) countVouchers(id secretID, s *secret) {
	if s.is(isDelivered) && !s.is(isSettled) && s.vouchers.Count() > b.Cluster.Faults {
		b.settle(id, s, isBad)
	}
}

// readProof takes a secret's first valid proof, under cluster.ProofDealing. One
// secret has many, but they all give one output, and so one step.
func (b *Beacon) readProof(id secretID, proof identity.Proof) error {
	s := b.load(id)
	if s.is(isSettled) {
		return nil
	}
	var valid bool
	if s.output, valid = b.verifierOf(b.epochOf(id)).VerifyProof(int(id.source), sharing.Input(id.source, id.number), proof); !valid {
		return errors.New("the proof is not valid")
	}
	b.settle(id, &s, isOpened)
	b.save(id, s)
	return nil
}
