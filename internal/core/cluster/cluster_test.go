package cluster

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

func sampleKey(index int) *identity.PrivateKey {
	return identity.KeyFromSeed([32]byte{byte(index + 1)})
}

func sampleSpec() Spec {
	spec := Spec{
		Params: Params{
			Faults: 1, Protocol: WBB, Window: 8, MaxMessageBytes: 1 << 20, CorruptionTime: 48 * time.Hour,
			Witnesses:      witness.Params{Rule: witness.Nearest, W: 5, V: 6, K: 3, Dims: 4, Side: 101, Lanes: 256, Histories: 1},
			SecretInterval: 1500 * time.Millisecond, RevealDelay: 1000,
		},
		Seed:    [32]byte{0xab, 0xcd},
		Created: time.Date(2026, 1, 31, 12, 0, 0, 0, time.UTC),
		Genesis: []byte(strings.Repeat("opening state ", 6)),
	}
	for i, name := range []string{"ada", "bob", "cyd", "dee", "eve", "fay", "gus"} {
		spec.Members = append(spec.Members, Member{Name: name, Address: fmt.Sprintf("%s.example:7000", name), Key: sampleKey(i).Public()})
	}
	return spec
}

func build(t testing.TB, spec Spec) *Cluster {
	t.Helper()
	c, err := New(spec)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func wantError(t *testing.T, err error, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if err == nil || !strings.Contains(err.Error(), phrase) {
			t.Errorf("got %v, want an error with %q", err, phrase)
		}
	}
}

func TestQuorumsShareACorrectMemberAndCorrectMembersFormOne(t *testing.T) {
	for members := 1; members <= 100; members++ {
		for faults := 0; CheckSize(members, faults) == nil; faults++ {
			c := Cluster{roll: make([]uint16, members), Spec: Spec{Members: make([]Member, members), Params: Params{Faults: faults}}}
			if quorum := c.Quorum(); 2*quorum-members < faults+1 || quorum > members-faults {
				t.Errorf("n=%d f=%d: quorum %d", members, faults, quorum)
			}
		}
	}
}

func TestStartPointsFollowTheRosterFromVersion2On(t *testing.T) {
	seats := func(version int, genesis string) (all []uint16) {
		spec := sampleSpec()
		spec.Version, spec.Genesis = version, []byte(genesis)
		oracle := build(t, spec).Layout().NewOracle()
		for lane := range 16 {
			all = append(all, oracle.Committee(lane).Potential...)
		}
		return all
	}
	if !slices.Equal(seats(1, "a"), seats(1, "b")) {
		t.Error("the committees of version 1 depend on more than the seed")
	}
	if slices.Equal(seats(2, "a"), seats(2, "b")) {
		t.Error("whoever knows the seed can still arrange the roster to suit it")
	}
}

func TestImpossibleClustersAreRefused(t *testing.T) {
	both := `entry 2 ("bob") and entry 5`
	for name, c := range map[string]struct {
		change func(*Spec)
		want   []string
	}{
		"no members":      {func(s *Spec) { s.Members = nil }, []string{"members is 0", "nearest legal value is 1"}},
		"too many faults": {func(s *Spec) { s.Faults = 3 }, []string{"a third", "nearest legal value is 2", "10 members"}},
		"negative faults": {func(s *Spec) { s.Faults = -1 }, []string{"nearest legal value is 0"}},
		"k over w":        {func(s *Spec) { s.Witnesses.K = 6 }, []string{"witnesses: ", "5"}},
		"wide window":     {func(s *Spec) { s.Window = 257 }, []string{"window", "nearest legal value is 256"}},
		"huge messages":   {func(s *Spec) { s.MaxMessageBytes = 1 << 30 }, []string{"max_message_bytes", "67108864"}},
		"negative pace":   {func(s *Spec) { s.SecretInterval = -1 }, []string{"secret_interval", "value is 0s"}},
		"other protocol":  {func(s *Spec) { s.Protocol = "raft" }, []string{`"raft"`, `"bracha"`}},
		"path as name":    {func(s *Spec) { s.Members[2].Name = "../x" }, []string{"entry 3", "not allowed"}},
		"weak key":        {func(s *Spec) { s.Members[2].Key = identity.PublicKey{} }, []string{`entry 3 ("cyd")`, "small order"}},
		"name twice":      {func(s *Spec) { s.Members[4].Name = "BOB" }, []string{both, "same name"}},
		"key twice":       {func(s *Spec) { s.Members[4].Key = s.Members[1].Key }, []string{both, "same key"}},
		"half a key":      {func(s *Spec) { copy(s.Members[4].Key[32:], s.Members[1].Key[:32]) }, []string{both, "same key"}},
		"address twice":   {func(s *Spec) { s.Members[4].Address = "BOB.Example.:07000" }, []string{both, "same address"}},
		"IPv6 twice":      {addresses("[2001:db8::a]:1", "[2001:DB8:0::A]:1"), []string{both, "same address"}},
		"loopback twice":  {addresses("localhost:1", "[::ffff:127.0.0.1]:1"), []string{both, "same address"}},
		"every interface": {addresses("0.0.0.0:7000", "a:1"), []string{`entry 2 ("bob")`, "node.toml"}},
	} {
		t.Run(name, func(t *testing.T) {
			spec := sampleSpec()
			c.change(&spec)
			_, err := New(spec)
			wantError(t, err, c.want...)
		})
	}
}

func addresses(second, fifth string) func(*Spec) {
	return func(s *Spec) { s.Members[1].Address, s.Members[4].Address = second, fifth }
}

func TestAddresses(t *testing.T) {
	for _, good := range []string{"[::1]:7000", "[fe80::1%eth0]:1", "10.0.0.5:65535", "web_1:80", "a.b-c.example.:7000"} {
		if address, err := ParseAddress(good); err != nil || address.String() != good {
			t.Errorf("%s: got %v, %v", good, address, err)
		}
	}
	for bad, hint := range map[string]string{
		"::1": "as in [::1]:7000", "[::1]": "as in [::1]:7000", "[::1]:": "as in [::1]:7000",
		"node": "as in node:7000", "10.0.0.5:": "as in 10.0.0.5:7000", "": "HOST:PORT", "7000": "HOST:PORT",
		"tcp://node:7000": "URL", "node:http": "bad port", "node:65536": "bad port", "node:0": "port 0",
		"10.0.0.256:1": "bad host", "0:7000": "bad host", "a b:1": "bad host", "224.0.0.1:1": "multicast",
		"0.0.0.0:7000": "no one host", "[::]:7000": "no one host", ":7000": "no one host", "[::ffff:0.0.0.0]:1": "no one host",
	} {
		_, err := ParseAddress(bad)
		wantError(t, err, hint)
	}
}

func TestSyntheticFollowsItsSeed(t *testing.T) {
	var ids [3][32]byte
	for i, seed := range []uint64{1, 1, 2} {
		c, keys, err := Synthetic(4, Params{Faults: 1, Protocol: Bracha}, seed)
		if err != nil {
			t.Fatal(err)
		}
		if index, _ := c.Index("m3"); !c.Keyring().Verify(index, "d", nil, keys[3].Sign("d", c.ID(), nil)) || c.Layout() != nil {
			t.Error("the keys do not match the members, or Bracha has witnesses")
		}
		ids[i] = c.ID()
	}
	if ids[0] != ids[1] || ids[0] == ids[2] {
		t.Errorf("IDs: %x", ids)
	}
}

func FuzzParseAddress(f *testing.F) {
	for _, seed := range []string{"[::1]:7000", "::1", "[fe80::1%eth0]:1", "Node.:080"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		address, err := ParseAddress(text)
		if err != nil {
			return
		}
		if again, err := ParseAddress(address.String()); err != nil || again != address || fmt.Sprintf("%+q", text) != `"`+text+`"` {
			t.Errorf("%q read as %v, then as %v, %v", text, address, again, err)
		}
	})
}
