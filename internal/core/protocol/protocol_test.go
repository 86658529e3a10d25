package protocol

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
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

// The counter-example and the search are only worth keeping if they bite, so this
// runs them against a build without the freeze rule.
func TestConsistencyBreaksWithoutFreeze(t *testing.T) {
	const rule = "frozen() bool { return in.Recovering() }"
	original, err := filepath.Abs("recovery.go")
	if err != nil {
		t.Fatal(err)
	}
	source, err := os.ReadFile(original)
	if err != nil || !strings.Contains(string(source), rule) {
		t.Fatalf("cannot find the freeze rule: %v", err)
	}
	mutant, overlay := filepath.Join(t.TempDir(), "recovery.go"), filepath.Join(t.TempDir(), "overlay.json")
	replacements, _ := json.Marshal(map[string]any{"Replace": map[string]string{original: mutant}})
	for path, content := range map[string]string{
		mutant:  strings.Replace(string(source), rule, "frozen() bool { return false }", 1),
		overlay: string(replacements),
	} {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	output, err := exec.Command("go", "test", "-vet=off", "-overlay", overlay, "-run", "^(TestCounterexampleKeepsConsistency|TestExhaustiveSearch)$", ".", "-committees", *committees).CombinedOutput()
	wanted := []string{"consistency is broken: A delivered m, and B delivers x"}
	if *committees != "-" {
		wanted = append(wanted, "the search has broken consistency")
	}
	for _, want := range wanted {
		if err == nil || !strings.Contains(string(output), want) {
			t.Errorf("the build without the rule did not say %q: %v\n%s", want, err, output)
		}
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
