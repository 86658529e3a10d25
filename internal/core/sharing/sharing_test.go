package sharing

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

var oneWitness = witness.Params{Rule: witness.Nearest, W: 1, V: 1, K: 1, Dims: 1, Side: 3, Lanes: 1, Histories: 1}

func TestAnyThresholdOfSharesOpensAndFewerDoNot(t *testing.T) {
	for _, dealing := range []cluster.Dealing{cluster.KeyDealing, cluster.ProofDealing} {
		t.Run(string(dealing), func(t *testing.T) { openWithShares(t, dealing) })
	}
}

func TestKeyHasOneEncodingAndOneDealing(t *testing.T) {
	c, keys, err := cluster.Synthetic(7, cluster.Params{Faults: 2, Protocol: cluster.WBB, Witnesses: oneWitness}, 1)
	if err != nil {
		t.Fatal(err)
	}
	commitment, _ := Deal(c, keys[0], 0, 9)
	header, key := &wire.Header{Number: 9, Commitment: commitment}, KeyOf(c, keys[0], 0, 9)
	// Stored headers hold such commitments, so members must keep dealing as they do.
	if got := fmt.Sprintf("%x", commitment.Root); got != "04a70b5bdb246865d078731ae52cc203fcf1729db7c96155ddc8fd97ff817935" {
		t.Errorf("the root is %s", got)
	}
	// Another encoding of the key gives other coefficients, which the source can commit to.
	other := key
	other[31] |= 0x80
	proof, _ := keys[0].Prove(c.ID(), Input(0, 9))
	twin := &wire.Header{Number: 9}
	twin.Commitment, _ = DealKey(c, other, proof)
	if _, verdict := Judge(NewVerifier(c), twin, other); verdict != Wrong {
		t.Error("a key that no shares rebuild was accepted")
	}
	if _, verdict := Judge(NewVerifier(c), header, key); verdict != Good {
		t.Error("the source's key was refused")
	}
}

func openWithShares(t *testing.T, dealing cluster.Dealing) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, size := range [][2]int{{1, 0}, {2, 0}, {4, 1}, {7, 2}, {300, 99}, {4096, 60}} {
		n, f := size[0], size[1]
		c, keys, err := cluster.Synthetic(n, cluster.Params{Faults: f, Protocol: cluster.WBB, Dealing: dealing, Witnesses: oneWitness}, 1)
		if err != nil {
			t.Fatal(err)
		}
		commitment, dealt := Deal(c, keys[0], 0, 9)
		header := &wire.Header{Number: 9, Commitment: commitment}
		want, _ := keys[0].Prove(c.ID(), Input(0, 9))
		for range 3 {
			var shares []Share
			for _, holder := range random.Perm(n)[:f+1] {
				share := Share{Holder: wire.MemberID(holder), Data: dealt[holder]}
				moved := Share{Holder: wire.MemberID(holder + 1), Data: share.Data}
				if shares = append(shares, share); !Check(n, commitment.Root, share) || Check(n, commitment.Root, moved) {
					t.Fatalf("n=%d: the tree does not bind share %d to its holder", n, holder)
				}
			}
			if proof, _, _ := Unseal(NewVerifier(c), header, Combine(shares)); proof != want || !Opens(c, NewVerifier(c), header, Combine(shares)) {
				t.Errorf("n=%d: f+1 shares did not open the secret", n)
			}
			if Opens(c, NewVerifier(c), header, Combine(shares[1:])) {
				t.Errorf("n=%d: f shares opened the secret", n)
			}
		}
	}
}
