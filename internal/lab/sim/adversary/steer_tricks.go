package adversary

import (
	"crypto/sha256"

	"github.com/witnesscast/witnesscast/internal/core/beacon"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/evidence"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/sharing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// dealing is a secret that is yet to be signed.
type dealing struct {
	header wire.Header
	shares [][]byte
	key    sharing.Key
	proof  identity.Proof
	output identity.Output
}

// tricks each try to make one step optional, and say whether the commitment is good.
var tricks = []func(*steering, *dealing) (good bool){
	spoilSeal, shareAnotherKey, spoilOneShare, encodeKeyOtherwise, signBadTwin, vouchFalsely, neverReveal, revealBeforeHeader,
}

func (s *steering) dealFairly(dealer wire.MemberID, number uint64) dealing {
	c, private := s.Cluster(), s.Key(dealer)
	d := dealing{header: wire.Header{Source: dealer, Number: number}, key: sharing.KeyOf(c, private, dealer, number)}
	d.proof, d.output = private.Prove(c.ID(), sharing.Input(dealer, number))
	d.header.Commitment, d.shares = sharing.Deal(c, private, dealer, number)
	return d
}

func (d *dealing) proofNote() []byte {
	return beacon.ProofNote(d.header.Source, d.header.Number, d.proof)
}

// reveal is the note that opens it, in this cluster's dealing.
func (s *steering) reveal(d *dealing) []byte {
	if s.Cluster().Dealing == cluster.ProofDealing {
		return d.proofNote()
	}
	return beacon.KeyNote(d.header.Source, d.header.Number, d.key)
}

// keep stocks a step. Now and then it opens one at once instead, before the members
// have had the time to find it bad.
func (s *steering) keep(d *dealing, opener []byte) {
	if s.Random().IntN(4) == 0 {
		s.tell(s.accomplice, opener)
	} else {
		s.stock = append(s.stock, step{d.header.Source, d.header.Number, d.output, opener})
	}
}

// spoilSeal leaves the bare proof as the only way in.
func spoilSeal(s *steering, d *dealing) bool {
	d.header.Commitment.Sealed[0]++
	s.keep(d, d.proofNote())
	return false
}

// shareAnotherKey seals the proof under a key that the shares do not give.
func shareAnotherKey(s *steering, d *dealing) bool {
	var other *wire.Commitment
	other, d.shares = sharing.DealKey(s.Cluster(), sharing.Key{1}, d.proof)
	d.header.Commitment.Root = other.Root
	s.keep(d, s.reveal(d))
	return false
}

// spoilOneShare lets some sets of holders open it, and others not.
func spoilOneShare(s *steering, d *dealing) bool {
	values := make([][]byte, len(d.shares))
	for holder, share := range d.shares {
		values[holder] = share[:sha256.Size]
	}
	values[s.Random().IntN(len(values))][0]++
	d.header.Commitment.Root, d.shares = sharing.Commit(values)
	s.keep(d, s.reveal(d))
	return false
}

// encodeKeyOtherwise deals from an encoding of the key that no shares rebuild.
func encodeKeyOtherwise(s *steering, d *dealing) bool {
	d.key[len(d.key)-1] |= 0x80
	d.header.Commitment, d.shares = sharing.DealKey(s.Cluster(), d.key, d.proof)
	s.keep(d, s.reveal(d))
	return false
}

// signBadTwin hopes to cancel a good step with true evidence against another header.
func signBadTwin(s *steering, d *dealing) bool {
	twin, commitment := d.header, *d.header.Commitment
	commitment.Sealed[0]++
	twin.Commitment = &commitment
	shares := make([]sharing.Share, s.Cluster().Faults+1)
	for holder := range shares {
		shares[holder] = sharing.Share{Holder: wire.MemberID(holder), Data: d.shares[holder]}
	}
	s.twins[twin.Source] = append(s.twins[twin.Source], beacon.EvidenceNote(evidence.OfBadShares(s.sign(twin, nil, nil).header, shares)))
	return true
}

// vouchFalsely has the whole gang call a good secret bad, twice over.
func vouchFalsely(s *steering, d *dealing) bool {
	note := beacon.VoucherNote(d.header.Source, d.header.Number)
	for _, member := range s.members {
		s.tell(member, note, note)
	}
	return true
}

// neverReveal hopes that nobody opens a convict's good secrets.
func neverReveal(s *steering, d *dealing) bool {
	s.stock = append(s.stock, step{d.header.Source, d.header.Number, d.output, s.reveal(d)})
	return true
}

// revealBeforeHeader races a reveal against its secret, for members to get in either order.
func revealBeforeHeader(s *steering, d *dealing) bool {
	s.tell(s.accomplice, s.reveal(d))
	return true
}
