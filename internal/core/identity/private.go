// Package identity holds members' keys and all that is done with them:
// Ed25519 signatures, checked by the rules of ZIP-215, and the verifiable random
// function ECVRF-EDWARDS25519-SHA512-ELL2 of RFC 9381.
//
// Whatever a member signs, proves or derives is bound to a cluster ID and to a
// domain, so it means nothing in another cluster or for another purpose.
package identity

import (
	standard "crypto/ed25519"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519/extra/ecvrf"
)

// Signature is an Ed25519 signature. One statement has many valid signatures.
type Signature [64]byte

// Proof shows that an Output belongs to a key and an input. One output has many
// valid proofs.
type Proof [ecvrf.ProofSize]byte

// Output is the one value that a key gives for an input: the first half of the
// RFC's output.
type Output [32]byte

const (
	// statementPrefix starts like nothing that TLS or X.509 signs, which is what
	// lets the signing key serve in the handshake too.
	statementPrefix = "witnesscast/1/"
	proofDomain     = "vrf"
)

// PrivateKey is a member's secret. It is safe for concurrent use.
type PrivateKey struct {
	seed    [32]byte
	signing ed25519.PrivateKey
	proving ed25519.PrivateKey
	derived []byte
	public  PublicKey
}

// KeyFromSeed gives the same key for the same seed. Signing and proving get
// unrelated keys, because one key used for both can leak through shared nonces.
func KeyFromSeed(seed [32]byte) *PrivateKey {
	subkey := func(use string) []byte { return keyedHash(seed[:], []byte(statementPrefix+"key/"+use)) }
	k := &PrivateKey{
		seed:    seed,
		signing: ed25519.NewKeyFromSeed(subkey("sign")),
		proving: ed25519.NewKeyFromSeed(subkey("prove")),
		derived: subkey("derive"),
	}
	copy(k.public[:32], k.signing[32:])
	copy(k.public[32:], k.proving[32:])
	return k
}

// Seed is the whole secret, for a key file.
func (k *PrivateKey) Seed() [32]byte { return k.seed }

// Public is the part that goes into the cluster file.
func (k *PrivateKey) Public() PublicKey { return k.public }

// Format keeps the secret out of logs and error messages.
func (k *PrivateKey) Format(state fmt.State, _ rune) {
	_, _ = io.WriteString(state, "private key of "+k.public.String())
}

// Sign makes a signature that Keyring.Verify accepts.
func (k *PrivateKey) Sign(domain string, clusterID [32]byte, message []byte) Signature {
	return Signature(ed25519.Sign(k.signing, statement(domain, clusterID, message)))
}

// Prove evaluates the verifiable random function.
func (k *PrivateKey) Prove(clusterID [32]byte, input []byte) (Proof, Output) {
	return prove(k.proving, statement(proofDomain, clusterID, input))
}

// Derive gives bytes that only this key's owner can compute, and can compute again.
func (k *PrivateKey) Derive(domain string, clusterID [32]byte, input []byte) [32]byte {
	return [32]byte(keyedHash(k.derived, statement(domain, clusterID, input)))
}

// TLSKey is the signing key in the form that crypto/tls takes.
func (k *PrivateKey) TLSKey() standard.PrivateKey {
	return standard.NewKeyFromSeed(k.signing.Seed())
}

func prove(key ed25519.PrivateKey, alpha []byte) (Proof, Output) {
	proof := ecvrf.Prove(key, alpha)
	output, err := ecvrf.ProofToHash(proof)
	if err != nil {
		panic("identity: a fresh proof does not decode: " + err.Error())
	}
	return Proof(proof), Output(output)
}

// statement joins its parts so that no two different triples give the same bytes.
func statement(domain string, clusterID [32]byte, message []byte) []byte {
	size := len(statementPrefix) + binary.MaxVarintLen64 + len(domain) + len(clusterID) + len(message)
	joined := append(make([]byte, 0, size), statementPrefix...)
	joined = append(binary.AppendUvarint(joined, uint64(len(domain))), domain...)
	return append(append(joined, clusterID[:]...), message...)
}

func keyedHash(key, input []byte) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write(input)
	return mac.Sum(nil)
}
