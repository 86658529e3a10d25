package sharing

import (
	"math/rand/v2"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

func TestAnyThresholdOfSharesOpensAndFewerDoNot(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, size := range [][2]int{{1, 0}, {2, 0}, {4, 1}, {7, 2}, {300, 99}, {4096, 60}} {
		n, f := size[0], size[1]
		c, keys, err := cluster.Synthetic(n, cluster.Params{Faults: f, Protocol: cluster.Bracha}, 1)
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
			if proof, opened := Open(c, header, shares); !opened || proof != want {
				t.Errorf("n=%d: f+1 shares did not open the secret", n)
			}
			if _, opened := Open(c, header, shares[1:]); opened {
				t.Errorf("n=%d: f shares opened the secret", n)
			}
		}
	}
}
