package wire

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
)

// CuttingDomain is the tag under which a source signs a cutting's digest.
const CuttingDomain = "cutting"

const (
	// maxPathBytes holds a Merkle path among MaxMembers pieces.
	maxPathBytes = 12 * sha256.Size
	// maxProofBytes also has room for a lone piece's padding.
	maxProofBytes = 5 + 32 + 64 + 2 + maxPathBytes + 64
)

// Cutting is what a source signs of a body that it sends in pieces. With it a piece
// proves itself, whoever has passed it on.
type Cutting struct {
	BodyBytes int
	Root      Digest // of the Merkle tree over the pieces
	Signature [64]byte
}

// Digest binds the cutting to a header's digest, and so to an epoch.
func (c *Cutting) Digest(header Digest) Digest {
	input := append(append(make([]byte, 0, 128), "witnesscast/2/cutting"...), header[:]...)
	return sha256.Sum256(c.appendUnsigned(input))
}

func (c *Cutting) appendUnsigned(dst []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(c.BodyBytes)), c.Root[:]...)
}

// Proof shows that a piece belongs to a cutting.
type Proof struct {
	Cutting
	Path []byte
}

func (p *Proof) append(dst []byte) []byte {
	return AppendBytes(append(p.appendUnsigned(dst), p.Signature[:]...), p.Path)
}

func (d *Decoder) proof() *Proof {
	p := &Proof{Cutting: Cutting{BodyBytes: d.Count(math.MaxInt32)}}
	d.Fill(p.Root[:])
	d.Fill(p.Signature[:])
	p.Path = append([]byte(nil), d.Bytes(maxPathBytes)...)
	return p
}
