package evidence

import (
	"crypto/sha256"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/sharing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

type court struct {
	*cluster.Cluster
	keys []*identity.PrivateKey
}

func newCourt(t testing.TB, window int) court {
	c, keys, err := cluster.SyntheticAt(1, 7, cluster.Params{Faults: 2, Protocol: cluster.Bracha, Window: window}, 1)
	if err != nil {
		t.Fatal(err)
	}
	return court{c, keys}
}

func (c court) sign(h wire.Header) *wire.Header {
	digest := h.Digest(c.ID())
	h.Signature = c.keys[h.Source].Sign(wire.HeaderDomain, c.ID(), digest[:])
	return &h
}

// deal returns a signed secret of m3, and the shares of these holders.
func (c court) deal(honest bool, holders ...wire.MemberID) (_ *wire.Header, held []sharing.Share) {
	commitment, shares := sharing.Deal(c.Cluster, c.keys[3], 3, 1)
	if !honest {
		for holder := range shares {
			shares[holder] = shares[holder][:32]
		}
		shares[2][0]++
		commitment.Root, shares = sharing.Commit(shares)
	}
	for _, holder := range holders {
		held = append(held, sharing.Share{Holder: holder, Data: shares[holder]})
	}
	return c.sign(wire.Header{Source: 3, Number: 1, Commitment: commitment}), held
}

func (c court) proofs() []Evidence {
	return []Evidence{
		OfEquivocation(c.sign(wire.Header{Source: 3, Number: 1}), c.sign(wire.Header{Source: 3, Number: 1, BodyHash: wire.Digest{1}})),
		OfBadShares(c.deal(false, 0, 2, 5)),
	}
}

func TestRealEvidenceConvictsInItsOwnClusterOnly(t *testing.T) {
	c, hash := newCourt(t, 8), sha256.New()
	for _, e := range c.proofs() {
		hash.Write(e.Encode())
		decoded, err := Decode(e.Encode())
		if err != nil || decoded.Accused != 3 || decoded.Verify(c.Cluster) != nil || decoded.Verify(newCourt(t, 9).Cluster) == nil {
			t.Errorf("%v: %v", e.Kind, err)
		}
	}
	// Version 1 must stay readable, and members must keep dealing as they did.
	if got := hex.EncodeToString(hash.Sum(nil)); got != "fc9148bcfe623b3f05c20078fb3569d5425d0aa5913189f3c9b7116af28d858a" {
		t.Errorf("pinned value is %s", got)
	}
}

func TestForgeriesConvictNobody(t *testing.T) {
	c := newCourt(t, 8)
	header := c.sign(wire.Header{Source: 3, Number: 1})
	unsigned := *header
	unsigned.BodyHash[0]++
	dealt, shares := c.deal(true, 0, 1, 2)
	swapped := []sharing.Share{{Holder: 0, Data: shares[1].Data}, {Holder: 1, Data: shares[0].Data}, shares[2]}
	for _, forgery := range []struct {
		Evidence
		want string
	}{
		{OfEquivocation(header, header), "say the same"},
		{OfEquivocation(header, &unsigned), "second header is not signed"},
		{OfEquivocation(&unsigned, header), "not signed by a member"},
		{OfEquivocation(header, c.sign(wire.Header{Source: 3, Number: 2})), "different instances"},
		{OfEquivocation(header, c.sign(wire.Header{Source: 4, Number: 1})), "different instances"},
		{OfBadShares(dealt, shares), "open a valid proof"},
		{OfBadShares(c.deal(true, 1, 4, 6)), "open a valid proof"},
		{OfBadShares(dealt, shares[:2]), "exactly 3"},
		{OfBadShares(c.deal(true, 1, 1, 2)), "repeated"},
		{OfBadShares(dealt, swapped), "does not commit"},
		{OfBadShares(header, shares), "secret's header"},
	} {
		if err := forgery.Verify(c.Cluster); err == nil || !strings.Contains(err.Error(), forgery.want) {
			t.Errorf("got %v, want %q", err, forgery.want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	c := newCourt(f, 8)
	for _, e := range c.proofs() {
		f.Add(e.Encode())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if e, err := Decode(data); err == nil && (string(e.Encode()) != string(data) || (e.Verify(c.Cluster) == nil && e.Accused != 3)) {
			t.Fatalf("%x gave %+v", data, e)
		}
	})
}
