package cluster

import (
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Signature is one member's.
type Signature struct {
	Member    wire.MemberID
	Signature identity.Signature
}

// CheckQuorum returns nil if a quorum of the members has signed message under domain.
func (c *Cluster) CheckQuorum(domain string, message []byte, signatures []Signature) error {
	if len(signatures) < c.Quorum() {
		return fmt.Errorf("it has %d of the %d signatures that it needs", len(signatures), c.Quorum())
	}
	return c.checkSignatures(domain, message, signatures)
}

func (c *Cluster) checkSignatures(domain string, message []byte, signatures []Signature) error {
	seen := bitset.New(c.Slots())
	for _, s := range signatures {
		switch {
		case !c.Active(s.Member):
			return fmt.Errorf("one signature is of number %d, which is no member in epoch %d", s.Member, c.Epoch)
		case !seen.Add(int(s.Member)):
			return fmt.Errorf("%s has signed twice", c.Members[s.Member].Name)
		case !c.keyring.Verify(int(s.Member), domain, message, s.Signature):
			return fmt.Errorf("the signature of %s does not fit, so the text or the signature was altered afterwards", c.Members[s.Member].Name)
		}
	}
	return nil
}

// AppendSignatures adds a list of signatures to dst.
func AppendSignatures(dst []byte, signatures []Signature) []byte {
	dst = appendNumbers(dst, uint64(len(signatures)))
	for _, s := range signatures {
		dst = append(appendNumbers(dst, uint64(s.Member)), s.Signature[:]...)
	}
	return dst
}

// ReadSignatures reads what AppendSignatures wrote.
func ReadSignatures(d *wire.Decoder) (signatures []Signature) {
	for range d.Length(wire.MaxMembers, len(identity.Signature{})) {
		s := Signature{Member: d.Member()}
		d.Fill(s.Signature[:])
		signatures = append(signatures, s)
	}
	return signatures
}
