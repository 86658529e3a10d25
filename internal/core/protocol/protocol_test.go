package protocol

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

func TestQuorumsOverlapAndCorrectMembersFormOne(t *testing.T) {
	for n := 1; n <= 100; n++ {
		for f := 0; 3*f < n; f++ {
			least := 0
			for 2*least-n < f+1 {
				least++
			}
			if q := (&Rules{Members: n, Faults: f}).Quorum(); q != least || q > n-f {
				t.Errorf("n=%d f=%d: the quorum is %d; two sets overlap enough from %d, and %d members are correct", n, f, q, least, n-f)
			}
		}
	}
}

func TestCorrectMembersFormAWideQuorumAboveFiveTimesTheFaults(t *testing.T) {
	for n := 1; n <= 100; n++ {
		for f := 0; 3*f < n; f++ {
			if r := (&Rules{Members: n, Faults: f}); r.echoesSuffice() != (n > 5*f) {
				t.Errorf("n=%d f=%d: a wide quorum is %d", n, f, r.WideQuorum())
			}
		}
	}
}

// The counter-example and the search are only worth keeping if they bite, so this
// runs them against a build that lacks the freeze rule, and takes one echo too few.
func TestWeakenedRulesAreCaught(t *testing.T) {
	replaced := map[string]string{}
	weaken(t, replaced, "recovery.go", "frozen() bool { return in.Recovering() }", "frozen() bool { return false }")
	weaken(t, replaced, "oneround.go", "return r.Quorum() + r.Faults }", "return r.Quorum() + r.Faults - 1 }")
	overlay := filepath.Join(t.TempDir(), "overlay.json")
	replacements, _ := json.Marshal(map[string]any{"Replace": replaced})
	if err := os.WriteFile(overlay, replacements, 0o600); err != nil {
		t.Fatal(err)
	}
	output, err := exec.Command("go", "test", "-vet=off", "-overlay", overlay, "-run", "^(TestCounterexampleKeepsConsistency|TestExhaustiveSearch)$", ".", "-search", *searches).CombinedOutput()
	for want, due := range map[string]bool{
		"consistency is broken: A delivered m, and B delivers x": true,
		"the search has broken consistency":                      regexp.MustCompile(`/2/[A-Z]`).MatchString(*searches),
		"the search has broken totality":                         !strings.Contains(string(output), "broken consistency") && strings.Contains(*searches, "/1/"),
	} {
		if due && (err == nil || !strings.Contains(string(output), want)) {
			t.Errorf("the weakened build did not say %q: %v\n%s", want, err, output)
		}
	}
}

// weaken notes in replaced a copy of a file, with one rule changed.
func weaken(t *testing.T, replaced map[string]string, file, rule, weaker string) {
	original, err := filepath.Abs(file)
	if err != nil {
		t.Fatal(err)
	}
	source, err := os.ReadFile(original)
	if err != nil || !strings.Contains(string(source), rule) {
		t.Fatalf("cannot find %q: %v", rule, err)
	}
	replaced[original] = filepath.Join(t.TempDir(), file)
	if err := os.WriteFile(replaced[original], []byte(strings.Replace(string(source), rule, weaker, 1)), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestVoteAllocatesNothing(t *testing.T) {
	const n = 1024
	everyone := setOf(n, "")
	for member := range n {
		everyone.Add(member)
	}
	header := &wire.Header{Number: 1}
	in := New(&Rules{Members: n, Faults: 100, Threshold: 600}, &witness.Committee{W: everyone, V: everyone}, header, wire.Digest{1})
	out, from := &Outbox{Votes: make([]Vote, 0, 8)}, wire.MemberID(0)
	allocations := testing.AllocsPerRun(n-2, func() {
		from++
		if in.Receive(out, from, wire.KindEcho, wire.Digest{1}, nil) != Counted {
			t.Fatal("the vote was not counted")
		}
	})
	if allocations != 0 || len(out.Votes) != 1 {
		t.Errorf("a vote took %v allocations, and the quorum gave %d votes", allocations, len(out.Votes))
	}
}

func FuzzRestore(f *testing.F) {
	rules, header := &Rules{Self: 1, Members: 4, Faults: 1}, &wire.Header{Number: 1}
	in, out := New(rules, nil, header, header.Digest(testClusterID)), new(Outbox)
	in.Notify(out, header, header.Digest(testClusterID), wire.Contents{Messages: 3}, []byte("share"))
	f.Add(in.Record())
	in.Timeout(out)
	f.Add(in.Record())
	f.Fuzz(func(t *testing.T, record []byte) {
		restored, err := Restore(rules, nil, testClusterID, record)
		if err != nil {
			return
		}
		restored.Timeout(new(Outbox))
		if _, err := Restore(rules, nil, testClusterID, restored.Record()); err != nil {
			t.Fatalf("a restored instance wrote a bad record: %v", err)
		}
	})
}
