package ledger

import (
	"encoding/binary"
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Topic is the topic of the messages that carry transfers, one each.
const Topic = "wcast.ledger"

const (
	transferVersion  = 1
	transferDomain   = "witnesscast transfer\x00"
	maxTransferBytes = 1 + 2*(1+maxHomeBytes+32) + 3*8 + 64
)

// Transfer is an owner's order to pay. Once signed, it stays good until it
// commits or another transfer takes its Seq, whoever holds it and whatever a
// member answered. A [Wallet] takes care of that.
type Transfer struct {
	From, To Address
	Amount   uint64
	// Seq counts From's transfers from 1.
	Seq uint64
	// Nonce is random. It tells apart two payments that are otherwise alike, so
	// that they do not both take the one commit for their own. A nonce whose top
	// byte is 0xc5 names a payment: in a cluster of version 2 or later, only the
	// first of an account's transfers with that nonce counts.
	Nonce uint64
	// Signature is the owner's Ed25519 signature of the Statement.
	Signature [64]byte
}

// Statement is what the owner signs, to make the transfer good in one cluster.
func (t Transfer) Statement(clusterID [32]byte) []byte {
	return t.appendStatement(nil, clusterID)
}

// Verify reports whether From's owner signed the transfer for this cluster.
func (t Transfer) Verify(clusterID [32]byte) bool {
	return t.From.key.Verify(t.Statement(clusterID), t.Signature)
}

// MarshalBinary gives the data of the message that carries the transfer.
func (t Transfer) MarshalBinary() ([]byte, error) { return t.append(nil), nil }

// UnmarshalBinary reads what MarshalBinary wrote. It checks the form alone.
func (t *Transfer) UnmarshalBinary(data []byte) error {
	if len(data) > 0 && data[0] != transferVersion {
		return fmt.Errorf("%w: it has version %d, and this release reads version %d", ErrInvalid, data[0], transferVersion)
	}
	d := wire.NewDecoder(data)
	*t = readTransfer(d)
	return finish(d)
}

// sameOrder ignores the signature, because one statement has many.
func (t Transfer) sameOrder(other Transfer) bool {
	other.Signature = t.Signature
	return t == other
}

func (t *Transfer) appendStatement(dst []byte, clusterID [32]byte) []byte {
	return t.appendFields(append(append(dst, transferDomain...), clusterID[:]...))
}

func (t *Transfer) append(dst []byte) []byte {
	return append(t.appendFields(dst), t.Signature[:]...)
}

func (t *Transfer) appendFields(dst []byte) []byte {
	dst = t.To.append(t.From.append(append(dst, transferVersion)))
	for _, number := range [...]uint64{t.Amount, t.Seq, t.Nonce} {
		dst = binary.BigEndian.AppendUint64(dst, number)
	}
	return dst
}

func readTransfer(d *wire.Decoder) (t Transfer) {
	if d.Byte() != transferVersion {
		d.Fail()
	}
	t.From, t.To = readAddress(d), readAddress(d)
	t.Amount, t.Seq, t.Nonce = readUint64(d), readUint64(d), readUint64(d)
	d.Fill(t.Signature[:])
	return t
}

func readUint64(d *wire.Decoder) uint64 {
	var number [8]byte
	d.Fill(number[:])
	return binary.BigEndian.Uint64(number[:])
}
