// Plant shows that the simulator's checker can fail. It plants one fault at a time
// in the product's code, through a build overlay that leaves the tree alone, and
// demands that a campaign catch it. Run it from the repository's root:
//
//	go run ./scripts/plant [NAME...]
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// seeds is how many runs a fault may survive.
const seeds = "3000"

type fault struct{ name, file, right, wrong string }

var faults = []fault{
	{"quorum-one-short", "protocol/instance.go", "(r.Members+r.Faults)/2 + 1", "max((r.Members+r.Faults)/2, 1)"},
	{"k-minus-one", "protocol/witnessed.go", ">= in.rules.Threshold", ">= max(in.rules.Threshold-1, 1)"},
	{"f-not-f-plus-one", "protocol/instance.go", "return r.Faults + 1", "return max(r.Faults, 1)"},
	{"no-freeze", "protocol/recovery.go", "frozen() bool { return in.Recovering() }", "frozen() bool { return false }"},
	{"vote-counted-twice", "protocol/votes.go", "if !in.voted.Add(in.bit(p, from)) {", "if p > fallbackReady && !in.voted.Add(in.bit(p, from)) {"},
	{"anyone-is-a-witness", "protocol/votes.go", "in.committee != nil && in.committee.W.Has(int(sender))", "in.committee != nil"},
	{"recover-hides-ready", "protocol/recovery.go", "case in.own[ready] != nil:", "case false:"},
	{"reply-stands-for-nothing", "protocol/recovery.go", "	v.tally[reply]++\n", "	if v.tally[reply]++; v != nil {\n		return\n	}\n"},
	{"wide-quorum-one-short", "protocol/oneround.go", "return r.Quorum() + r.Faults }", "return r.Quorum() + max(r.Faults-1, 0) }"},
	{"echo-not-repeated", "protocol/oneround.go", "in.Recovering() && in.own[echo] != nil", "false"},
	{"second-echo-in-recovery", "protocol/oneround.go", "in.cast(out, fallbackEcho, in.own[echo])", "in.cast(out, fallbackEcho, in.values[len(in.values)-1])"},
	{"ready-never-owed", "protocol/oneround.go", "return in.Recovering() || !in.rules.echoesSuffice()", "return !in.rules.echoesSuffice()"},
	{"send-before-persist", "engine/step.go", "	if err := sync(); err != nil {\n		return err\n	}\n", "	defer sync()\n"},
	{"votes-not-stored", "engine/stream.go", "archive.PutOpen(e.journal, s.source, s.number, s.instance.Record())", "_ = s"},
	{"catch-up-believes-one-peer", "engine/chase.go", "c.names(at, digests[at]) > e.cluster.Faults", "true"},
	{"unchecked-evidence", "beacon/notes.go", "e.Verify(b.Cluster); err != nil", "e.Verify(b.Cluster); err != nil && false"},
}

var firstFailure = regexp.MustCompile(`failures: \[\{(\d+) ([^}]*)`)

func main() {
	log.SetFlags(0)
	survivors := 0
	for _, f := range faults {
		if len(os.Args) > 1 && !slices.Contains(os.Args[1:], f.name) {
			continue
		}
		output, err := f.campaign()
		if err != nil {
			log.Fatalf("%s: %v", f.name, err)
		}
		if match := firstFailure.FindStringSubmatch(output); match != nil {
			fmt.Printf("caught    %-27s seed %s: %.90s\n", f.name, match[1], strings.ReplaceAll(match[2], "\n", " "))
		} else {
			fmt.Printf("SURVIVED  %s\n%s", f.name, output)
			survivors++
		}
	}
	if survivors > 0 {
		log.Fatalf("%d faults were not caught", survivors)
	}
}

func (f fault) campaign() (string, error) {
	original, err := filepath.Abs(filepath.Join("internal", "core", f.file))
	if err != nil {
		return "", err
	}
	source, err := os.ReadFile(original)
	if err != nil || !strings.Contains(string(source), f.right) {
		return "", errors.Join(err, fmt.Errorf("%s does not hold %q", f.file, f.right))
	}
	dir, err := os.MkdirTemp("", "wcast-plant-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(dir)
	mutant, overlay := filepath.Join(dir, "mutant.go"), filepath.Join(dir, "overlay.json")
	replacements, err := json.Marshal(map[string]any{"Replace": map[string]string{original: mutant}})
	if err = errors.Join(err,
		os.WriteFile(mutant, []byte(strings.ReplaceAll(string(source), f.right, f.wrong)), 0o600), os.WriteFile(overlay, replacements, 0o600),
	); err != nil {
		return "", err
	}
	// The test is meant to fail, so only its output says anything.
	output, _ := exec.Command("go", "test", "-vet=off", "-overlay", overlay, "./internal/lab/sim/campaign", "-run", "TestRandomScenarios", "-runs", seeds).CombinedOutput()
	return string(output), nil
}
