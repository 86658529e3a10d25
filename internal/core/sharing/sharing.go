// Package sharing deals a secret among a cluster's members, and opens it again.
//
// A secret is the output of its source's VRF over an instance. The source seals
// the proof under a fresh key, splits that key by Shamir's scheme so that f+1
// shares rebuild it, and commits to the shares with a Merkle tree.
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
	dealDomain = "deal"
	sealDomain = "witnesscast/1/seal"
)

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
func Deal(c *cluster.Cluster, key *identity.PrivateKey, source wire.MemberID, number uint64) (*wire.Commitment, [][]byte) {
	input := Input(source, number)
	proof, _ := key.Prove(c.ID(), input)
	sealingKey, values := split(key.Derive(dealDomain, c.ID(), input), c.Size(), c.Faults+1)
	root, shares := Commit(values)
	sealed := sealer(sealingKey).Seal(nil, nonce[:], proof[:], nil)
	return &wire.Commitment{Sealed: [wire.SealedBytes]byte(sealed), Root: root}, shares
}

// Open rebuilds the proof of h's secret from f+1 shares of distinct holders, each
// of which has passed Check. If it fails, the source has dealt falsely.
func Open(c *cluster.Cluster, h *wire.Header, shares []Share) (identity.Proof, bool) {
	opened, err := sealer(combine(shares)).Open(nil, nonce[:], h.Commitment.Sealed[:], nil)
	if err != nil {
		return identity.Proof{}, false
	}
	_, valid := c.Keyring().VerifyProof(int(h.Source), Input(h.Source, h.Number), identity.Proof(opened))
	return identity.Proof(opened), valid
}

// nonce can be fixed because a key seals one proof only.
var nonce [12]byte

func sealer(key [32]byte) cipher.AEAD {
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
