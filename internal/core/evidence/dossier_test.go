package evidence_test

import (
	"slices"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/evidence"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

func TestDossierVerifiesWithTheFileOfAnyEpochThatKnowsTheKey(t *testing.T) {
	first, keys, err := cluster.Synthetic(5, cluster.Params{Protocol: cluster.Bracha, Faults: 1}, 1)
	if err != nil {
		t.Fatal(err)
	}
	chain, fresh, stranger := cluster.NewChain(first), identity.KeyFromSeed([32]byte{77}), identity.KeyFromSeed([32]byte{78})
	after := func(chain *cluster.Chain, edit func(*cluster.Change)) *cluster.Chain {
		c := chain.Latest()
		cert := &cluster.Certificate{Decision: cluster.Decision{Ends: c.Epoch, EndsID: c.EpochID(), Change: c.NewChange(), Cut: make(cluster.Cut, c.Slots())}}
		edit(&cert.Change)
		next, err := c.After(&cert.Decision)
		if err != nil {
			t.Fatal(err)
		}
		return chain.With(cert, next)
	}
	rekey := func(key *identity.PrivateKey) func(*cluster.Change) {
		return func(ch *cluster.Change) { ch.Replace = []cluster.Card{{Name: "m0", Key: key.Public()}} }
	}
	madeUp := after(chain, rekey(stranger))
	chain = after(after(chain, rekey(fresh)), func(ch *cluster.Change) { ch.Remove = []cluster.Removal{{Name: "m1", Heir: "m2"}} })
	cheat := func(chain *cluster.Chain, epoch wire.Epoch, member wire.MemberID, key *identity.PrivateKey) []byte {
		c := chain.At(epoch)
		sign := func(body byte) *wire.Header {
			header := &wire.Header{Source: member, Number: 1, BodyHash: wire.Digest{body}}
			digest := header.Digest(c.EpochID())
			header.Signature = key.Sign(wire.HeaderDomain, c.ID(), digest[:])
			return header
		}
		return evidence.OfEquivocation(sign(1), sign(2)).In(c).Export(chain)
	}
	for name, c := range map[string]struct {
		data []byte
		want []string // by the file's epoch
	}{
		"a key that was replaced":   {cheat(chain, 0, 0, keys[0]), []string{"proven", "replaced", "replaced"}},
		"the key that replaced it":  {cheat(chain, 1, 0, fresh), []string{"refused", "proven", "proven"}},
		"a member that has left":    {cheat(chain, 1, 1, keys[1]), []string{"proven", "proven", "proven"}},
		"an old key in a new epoch": {cheat(chain, 1, 0, keys[0]), []string{"refused", "refused", "refused"}},
		"a made-up epoch":           {cheat(madeUp, 1, 0, stranger), []string{"refused", "refused", "refused"}},
	} {
		dossier, err := evidence.DecodeDossier(c.data)
		if err != nil {
			t.Fatal(err)
		}
		var got []string
		for epoch := range wire.Epoch(3) {
			switch replaced, err := dossier.Verify(chain.At(epoch)); {
			case err != nil:
				got = append(got, "refused")
			case replaced:
				got = append(got, "replaced")
			default:
				got = append(got, "proven")
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: %v, want %v", name, got, c.want)
		}
	}
}
