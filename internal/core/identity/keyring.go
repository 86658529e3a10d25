package identity

import (
	"io"
	"slices"
	"sync/atomic"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519/extra/ecvrf"
)

// Keyring checks the signatures and proofs of one cluster's members. It is safe
// for concurrent use.
type Keyring struct {
	clusterID [32]byte
	keys      []PublicKey
	// expanded holds each signing key's tables, 1.5 KiB, from its first use on.
	expanded []atomic.Pointer[ed25519.ExpandedPublicKey]
	// These are nil without Remember.
	signatures *verdicts[Signature]
	proofs     *verdicts[Proof]
}

// NewKeyring takes the members' keys in the cluster's order. A zero key is nobody's.
func NewKeyring(clusterID [32]byte, keys []PublicKey) *Keyring {
	return &Keyring{
		clusterID: clusterID,
		keys:      slices.Clone(keys),
		expanded:  make([]atomic.Pointer[ed25519.ExpandedPublicKey], len(keys)),
	}
}

// Verify reports whether member signed message under domain. It is false for a
// member that does not exist.
func (r *Keyring) Verify(member int, domain string, message []byte, signature Signature) bool {
	return r.signatures.of(member, domain, message, signature, func() verdict {
		key := r.expandedKey(member)
		return verdict{valid: key != nil && ed25519.VerifyExpandedWithOptions(key, statement(domain, r.clusterID, message), signature[:], zip215)}
	}).valid
}

// expandedKey is nil for a member that does not exist, or whose key is no point.
func (r *Keyring) expandedKey(member int) *ed25519.ExpandedPublicKey {
	if !r.has(member) {
		return nil
	}
	key := r.expanded[member].Load()
	if key == nil {
		key, _ = ed25519.NewExpandedPublicKey(r.keys[member][:32])
		r.expanded[member].Store(key)
	}
	return key
}

// MemberBatch checks many members' signatures faster than one by one, with the
// same verdicts. It is not safe for concurrent use.
type MemberBatch struct {
	keyring *Keyring
	batch   Batch
}

// NewBatch returns an empty batch.
func (r *Keyring) NewBatch() *MemberBatch { return &MemberBatch{keyring: r} }

// Add queues what Keyring.Verify takes.
func (b *MemberBatch) Add(member int, domain string, message []byte, signature Signature) {
	// The library gives a nil key a verdict of false.
	b.batch.verifier.AddExpandedWithOptions(b.keyring.expandedKey(member), statement(domain, b.keyring.clusterID, message), signature[:], zip215)
}

// Verify is as Batch.Verify.
func (b *MemberBatch) Verify(random io.Reader) []bool { return b.batch.Verify(random) }

// VerifyProof returns member's output for input, if proof shows it.
func (r *Keyring) VerifyProof(member int, input []byte, proof Proof) (Output, bool) {
	if !r.has(member) {
		return Output{}, false
	}
	result := r.proofs.of(member, proofDomain, input, proof, func() verdict {
		output, valid := verifyProof(r.keys[member][32:], statement(proofDomain, r.clusterID, input), proof)
		return verdict{output, valid}
	})
	return result.output, result.valid
}

func (r *Keyring) has(member int) bool {
	return member >= 0 && member < len(r.keys) && r.keys[member] != PublicKey{}
}

func verifyProof(key ed25519.PublicKey, alpha []byte, proof Proof) (Output, bool) {
	valid, output := ecvrf.Verify(key, proof[:], alpha)
	if !valid {
		return Output{}, false
	}
	return Output(output), true
}
