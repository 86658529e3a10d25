// Package sharing deals a secret among a cluster's members, and opens it again.
//
// A secret is the output of its source's VRF over an instance. The source seals
// the proof under a fresh key, splits that key by Shamir's scheme so that f+1
// shares rebuild it, and commits to the shares with a Merkle tree.
//
// Under cluster.KeyDealing the shares follow from the key alone, and a key counts
// only if dealing again from it gives the header's root. So a commitment is good
// or bad in itself: any f+1 holders can open a good one, and nobody, not even its
// source, can open a bad one.
package sharing

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/binary"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	// The source derives a key, or under cluster.ProofDealing a whole polynomial.
	keyDomain, polynomialDomain = "deal-key", "deal"

	coefficientDomain = "witnesscast/2/coefficient"
	sealDomain        = "witnesscast/1/seal"
)

// Key is what the shares of one secret rebuild: their polynomial's value at 0.
type Key [valueBytes]byte

// Share is one member's part of a key. Data is its value, then its Merkle path.
type Share struct {
	Holder wire.MemberID
	Data   []byte
}

// Input is what a source's VRF is evaluated on, for one of its instances.
func Input(source wire.MemberID, number uint64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint16(make([]byte, 0, 10), source), number)
}

// Deal shares the secret of one instance. The same arguments give the same
// result, so a source need not store what it has dealt.
func Deal(c *cluster.Cluster, private *identity.PrivateKey, source wire.MemberID, number uint64) (*wire.Commitment, [][]byte) {
	input := Input(source, number)
	proof, _ := private.Prove(c.ID(), input)
	if c.Dealing == cluster.KeyDealing {
		return DealKey(c, KeyOf(c, private, source, number), proof)
	}
	seed := private.Derive(polynomialDomain, c.EpochID(), input)
	p := drawPolynomial(seed[:], c.Faults)
	key := p.key()
	return commit(key, proof, p.values(c.Slots()))
}

// DealKey seals a proof under a key, and shares that key.
func DealKey(c *cluster.Cluster, key Key, proof identity.Proof) (*wire.Commitment, [][]byte) {
	return commit(key, proof, polynomialOf(key, c.Faults).values(c.Slots()))
}

func commit(key Key, proof identity.Proof, values [][]byte) (*wire.Commitment, [][]byte) {
	sealed := sealer(key).Seal(nil, nonce[:], proof[:], nil)
	root, shares := Commit(values)
	return &wire.Commitment{Sealed: [wire.SealedBytes]byte(sealed), Root: root}, shares
}

// KeyOf is the key that a source deals in one of its instances, under cluster.KeyDealing.
// It is new in each epoch, since two dealings of one key at different f give it away.
func KeyOf(c *cluster.Cluster, private *identity.PrivateKey, source wire.MemberID, number uint64) Key {
	derived := private.Derive(keyDomain, c.EpochID(), Input(source, number))
	return canonical(derived)
}

// Verifier does the costly parts of opening a secret. A simulator's may remember results.
type Verifier interface {
	VerifyProof(member int, input []byte, proof identity.Proof) (identity.Output, bool)
	// Root deals again from a key.
	Root(key Key) wire.Digest
}

// NewVerifier returns the verifier for a cluster.
func NewVerifier(c *cluster.Cluster) Verifier { return verifier{c.Keyring(), c} }

type verifier struct {
	*identity.Keyring
	cluster *cluster.Cluster
}

func (v verifier) Root(key Key) wire.Digest {
	return buildTree(polynomialOf(key, v.cluster.Faults).values(v.cluster.Slots()))[1]
}

// Verdict is what a key shows of a commitment.
type Verdict uint8

// The verdicts.
const (
	// Wrong is a key that opens no valid proof. Anyone can make one up.
	Wrong Verdict = iota
	// Good is the key of a good commitment.
	Good
	// Bad is a key that opens a valid proof, but is not behind the shares. The seal
	// opens to a proof under one key only, so the commitment can have no good key.
	Bad
)

// Judge tries a key on a header's commitment. It deals again last, so that a
// wrong key costs little.
func Judge(v Verifier, h *wire.Header, key Key) (identity.Output, Verdict) {
	if key != canonical(key) {
		return identity.Output{}, Wrong
	}
	_, output, valid := Unseal(v, h, key)
	switch {
	case !valid:
		return identity.Output{}, Wrong
	case v.Root(key) != h.Commitment.Root:
		return identity.Output{}, Bad
	}
	return output, Good
}

// Unseal returns the proof in a header's commitment, if the key opens a valid one.
func Unseal(v Verifier, h *wire.Header, key Key) (_ identity.Proof, _ identity.Output, valid bool) {
	opened, err := sealer(key).Open(nil, nonce[:], h.Commitment.Sealed[:], nil)
	if err != nil {
		return identity.Proof{}, identity.Output{}, false
	}
	output, valid := v.VerifyProof(int(h.Source), Input(h.Source, h.Number), identity.Proof(opened))
	return identity.Proof(opened), output, valid
}

// Opens reports whether the cluster's dealing accepts a key. If f+1 committed
// shares give one that it does not, the source has dealt falsely.
func Opens(c *cluster.Cluster, v Verifier, h *wire.Header, key Key) bool {
	if c.Dealing == cluster.KeyDealing {
		_, verdict := Judge(v, h, key)
		return verdict == Good
	}
	_, _, valid := Unseal(v, h, key)
	return valid
}

// nonce can be fixed because a key seals one proof only.
var nonce [12]byte

func sealer(key Key) cipher.AEAD {
	hashed := sha256.Sum256(append([]byte(sealDomain), key[:]...))
	block, err := aes.NewCipher(hashed[:])
	if err != nil {
		panic("sharing: " + err.Error())
	}
	aead, err := cipher.NewGCM(block)
	if err != nil {
		panic("sharing: " + err.Error())
	}
	return aead
}
