package beacon

import (
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/evidence"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/sharing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// The kinds of note. A key or a proof is the paper's DONE, and evidence its FAILED.
const (
	proofKind = iota + 1 // under cluster.ProofDealing only
	evidenceKind
	keyKind
	// voucherKind is its publisher's word that a secret is bad.
	voucherKind
)

const (
	// evidencePlaces keeps a lone finder in a large cluster from waiting long.
	evidencePlaces = 8
	// maxWaiting bounds the reveals, and the vouchers, that wait to be published.
	// One that is dropped is made anew when the shares come again.
	maxWaiting = 4096
)

// turn is a note that several members could publish. Each waits for those before
// it, so that one copy usually suffices.
type turn struct {
	// subject is the secret, or the accused with the number 0.
	subject secretID
	note    []byte
	at      instant
}

// ProofNote is the note that reveals a secret's proof.
func ProofNote(source wire.MemberID, number uint64, proof identity.Proof) []byte {
	return append(secretID{source, number}.append([]byte{proofKind}), proof[:]...)
}

// KeyNote is the note that reveals a secret's key.
func KeyNote(source wire.MemberID, number uint64, key sharing.Key) []byte {
	return append(secretID{source, number}.append([]byte{keyKind}), key[:]...)
}

// VoucherNote is the note that calls a secret bad.
func VoucherNote(source wire.MemberID, number uint64) []byte {
	return secretID{source, number}.append([]byte{voucherKind})
}

// EvidenceNote is the note that spreads evidence.
func EvidenceNote(e evidence.Evidence) []byte { return append([]byte{evidenceKind}, e.Encode()...) }

func (b *Beacon) turnLength() time.Duration { return b.shareRetry() / 10 }

func (b *Beacon) awaitTurn(t turn, place int) {
	if b.findTurn(t.subject) >= 0 || (t.note[0] != evidenceKind && len(b.turns) >= maxWaiting) {
		return
	}
	t.at = b.now + instant(place)*b.turnLength()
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
func (b *Beacon) takeTurns(p *parcel) {
	for b.now >= b.nextTurn() && p.add(b.turns[0].note) {
		b.turns = slices.Delete(b.turns, 0, 1)
	}
}

// readNote checks a delivered note before it believes it.
func (b *Beacon) readNote(publisher wire.MemberID, note []byte) error {
	d := wire.NewDecoder(note)
	kind := d.Byte()
	if kind == evidenceKind {
		return b.readEvidence(publisher, d.Rest())
	}
	id, rest := idIn(d.Take(idBytes)), d.Rest()
	switch {
	case !b.rotates() || int(id.source) >= b.Cluster.Slots() || id.number == 0:
	case kind == proofKind && !b.isKeyed(id) && len(rest) == len(identity.Proof{}):
		return b.readProof(id, identity.Proof(rest))
	case kind == keyKind && b.isKeyed(id) && len(rest) == len(sharing.Key{}):
		return b.readClaim(id, publisher, claim{keyKind, [32]byte(rest)})
	case kind == voucherKind && b.isKeyed(id) && len(rest) == 0:
		return b.readVoucher(id, publisher)
	}
	return wire.ErrMalformed
}
