package wire

import (
	"crypto/sha256"
	"encoding/binary"
)

// HeaderDomain is the tag under which a source signs a header's digest.
const HeaderDomain = "header"

const (
	digestDomain   = "witnesscast/1/digest"
	maxHeaderBytes = 3 + 10 + 32 + 1 + SealedBytes + 32 + 64
)

// SealedBytes is the size of a sealed VRF proof: 80 bytes and a 16-byte tag.
const SealedBytes = 96

// Header is what a source signs for one instance. It is never changed once
// made, so many messages may point to one.
type Header struct {
	Source   MemberID
	Number   uint64 // counts the source's instances from 1
	BodyHash Digest
	// Commitment is nil on an instance that carries no secret.
	Commitment *Commitment
	Signature  [64]byte
}

// Commitment binds a source to a secret that is revealed later.
type Commitment struct {
	Sealed [SealedBytes]byte
	Root   Digest // of the Merkle tree over the shares of the sealing key
}

// Digest names the instance's value. It leaves out the signature, because one
// header has many valid signatures. It takes in the epoch, so that a header
// counts in no other.
func (h *Header) Digest(epochID [32]byte) Digest {
	var buffer [len(digestDomain) + 32 + maxHeaderBytes]byte
	input := append(append(buffer[:0], digestDomain...), epochID[:]...)
	return sha256.Sum256(h.appendUnsigned(input))
}

// Append adds the header's encoding to dst.
func (h *Header) Append(dst []byte) []byte {
	return append(h.appendUnsigned(dst), h.Signature[:]...)
}

func (h *Header) appendUnsigned(dst []byte) []byte {
	dst = append(appendInstance(dst, h.Source, h.Number), h.BodyHash[:]...)
	if h.Commitment == nil {
		return append(dst, 0)
	}
	return append(append(append(dst, 1), h.Commitment.Sealed[:]...), h.Commitment.Root[:]...)
}

func appendInstance(dst []byte, source MemberID, number uint64) []byte {
	return binary.AppendUvarint(binary.AppendUvarint(dst, uint64(source)), number)
}

// Header reads what Header.Append wrote.
func (d *Decoder) Header() *Header {
	h := &Header{Source: d.Member(), Number: d.Uvarint()}
	d.Fill(h.BodyHash[:])
	if d.Bool() {
		h.Commitment = new(Commitment)
		d.Fill(h.Commitment.Sealed[:])
		d.Fill(h.Commitment.Root[:])
	}
	d.Fill(h.Signature[:])
	return h
}
