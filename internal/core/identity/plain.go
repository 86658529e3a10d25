package identity

import (
	"fmt"
	"io"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
)

// PlainKey is an ordinary Ed25519 public key, such as a wallet's. Nothing is
// added to the messages that it signs, so any Ed25519 library can sign for it,
// and the caller binds the message to a cluster and a purpose.
type PlainKey [32]byte

// Check refuses a key that no honest key generator makes. Verify does not:
// anyone can sign for a key of small order.
func (p PlainKey) Check() error {
	if err := checkPoint(p[:]); err != nil {
		return fmt.Errorf("the key %w", err)
	}
	return nil
}

// Verify checks one signature.
func (p PlainKey) Verify(message []byte, signature Signature) bool {
	return ed25519.VerifyWithOptions(p[:], message, signature[:], zip215)
}

// PlainSigner is the private side of a PlainKey.
type PlainSigner struct{ key ed25519.PrivateKey }

// NewPlainSigner takes a private key as RFC 8032 defines it.
func NewPlainSigner(seed [32]byte) *PlainSigner {
	return &PlainSigner{key: ed25519.NewKeyFromSeed(seed[:])}
}

// Public is the key that checks this signer's signatures.
func (s *PlainSigner) Public() PlainKey { return PlainKey(s.key[32:]) }

// Sign signs message as it is.
func (s *PlainSigner) Sign(message []byte) Signature { return Signature(ed25519.Sign(s.key, message)) }

// Batch checks many plain signatures faster than one by one, with the same
// verdicts. The zero value is an empty batch. It is not safe for concurrent use.
type Batch struct {
	verifier ed25519.BatchVerifier
}

// Add queues one signature. It keeps no reference to message.
func (b *Batch) Add(key PlainKey, message []byte, signature Signature) {
	// Expanding a key that is used once costs more than it saves.
	b.verifier.ForceNoPublicKeyExpansion().AddWithOptions(key[:], message, signature[:], zip215)
}

// Verify returns a verdict for each signature, in the order of Add, and empties
// the batch. A forger who can foresee random may get a bad signature through.
func (b *Batch) Verify(random io.Reader) []bool {
	_, verdicts := b.verifier.Verify(random)
	b.verifier.Reset()
	return verdicts
}
