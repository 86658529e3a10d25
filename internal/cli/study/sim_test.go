package study_test

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
	"github.com/witnesscast/witnesscast/internal/lab/sim/adversary"
	"github.com/witnesscast/witnesscast/internal/testing/clitest"
	"github.com/witnesscast/witnesscast/plan"
)

func TestSimReportsAndReplays(t *testing.T) {
	for _, call := range []string{
		"--protocol wbb --adversary chaos", "--protocol bracha --loss 0.05 --jitter 5ms --reorder", "--protocol sampled --bandwidth 20Mbit",
		"--preset paper --trunk 1Gbit", "--w 5 --k 3 --adversary silent",
	} {
		args := strings.Fields("sim --json --members 10 --faults 1 --instances 12 " + call)
		got := clitest.Run(t, args...).Want(0).Object()
		if got["delivered"] != 12.0 || len(got["violations"].([]any)) > 0 || got["bytes_per_member"] == 0.0 || got["p50_ms"] == 0.0 {
			t.Errorf("%s: %v", call, got)
		}
		if again := clitest.Run(t, args...).Object(); again["trace_hash"] != got["trace_hash"] {
			t.Errorf("%s does not replay", call)
		}
	}
}

func TestSimMakesChanges(t *testing.T) {
	for _, call := range []string{"add", "rekey --adversary linger", "replace --adversary two-faced", "checkpoint --adversary ambush", "any --adversary false-statements"} {
		got := clitest.Run(t, strings.Fields("sim --json --members 4 --instances 8 --changes 2 --change-kind "+call)...).Want(0).Object()
		if epochs, _ := got["epochs_ended"].(float64); epochs < 2 || got["pause_ms"] == nil || got["bytes_per_change"] == nil {
			t.Errorf("%s: %v", call, got)
		}
	}
	if got := clitest.Run(t, strings.Fields("sim --json --random --only-changes --runs 3")...).Want(0).Object(); got["epochs_ended"].(float64) < 3 {
		t.Errorf("three runs with changes gave %v", got)
	}
}

func TestCaptureFailsWithAReplayCommandAndATrace(t *testing.T) {
	clitest.Run(t, strings.Fields("sim --members 16 --faults 1 --seed=7 --adversary capture")...).
		Want(clitest.Failure, "consistency", "DELIVERS", "wcast sim --members 16 --faults 1 --adversary capture --seed 7")
}

func TestWrongCallsOfSim(t *testing.T) {
	for call, want := range map[string]string{
		"":                                                 "--members",
		"--members 4096 --instances 1000000":               "of memory",
		"--members 9 --faults 3":                           "nearest legal value is 2",
		"--members 9 --w 3 --k 4":                          "nearest legal value is 3",
		"--members 9 --adversary nobody":                   "bad-shares",
		"--members 9 --bandwidth 20MB":                     "20Mbit",
		"--members 9 --changes 65":                         "0 to 64",
		"--members 9 --only-changes":                       "--changes N",
		"--members 9 --loss NaN":                           "0 to 1",
		"--members 9 --protocol sampled --adversary chaos": "silent",
	} {
		clitest.Run(t, strings.Fields("sim "+call)...).Want(clitest.Usage, want)
	}
}

func TestSimNamesWhatItIgnores(t *testing.T) {
	const small = "--members 4 --instances 1 "
	for call, want := range map[string]string{
		"--random --seed 2 --protocol wbb --loss 0.5":                "ignores --protocol, --loss",
		"--random --seed 2 --adversary silent":                       "ignores --adversary",
		small + "--change-kind add":                                  "ignores --change-kind",
		small + "--reveal-delay 4":                                   "ignores --reveal-delay",
		small + "--adversary steer --siege 1s":                       "nothing to steer",
		small + "--adversary drain --corruption-time 48h --siege 1s": "10m0s",
		small + "--protocol wbb --reveal-delay 4":                    "",
		"--random --seed 2 --runs 1 --json":                          "",
	} {
		got := clitest.Run(t, strings.Fields("sim "+call)...).Want(0, want)
		if warned := strings.Contains(got.Stderr, "warning"); warned != (want != "") {
			t.Errorf("%s printed %q", call, got.Stderr)
		}
	}
}

// An odd seed gives steer the network for a while, in the command as in a campaign.
func TestSimPreparesTheAdversaryForItsSeed(t *testing.T) {
	params, err := cluster.PlanParams(plan.Request{Members: 4, Faults: 1, Protocol: "wbb"})
	config := sim.Config{Members: 4, Seed: 3, Params: params, DiskDelay: time.Millisecond, Load: sim.Load{Instances: 1, Size: 32}, Network: sim.Network{Latency: 10 * time.Millisecond}}
	config.Adversary, _ = adversary.Named("steer")
	if err := cmp.Or(err, adversary.Prepare("steer", &config)); err != nil || config.Disorder == 0 {
		t.Fatalf("a disorder of %v: %v", config.Disorder, err)
	}
	config.Siege = time.Second
	want, err := sim.Run(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	clitest.Run(t, strings.Fields("sim --members 4 --protocol wbb --adversary steer --seed 3 --instances 1 --disk-delay 1ms --siege 1s")...).
		Want(0, fmt.Sprintf("trace %016x", want.Hash))
}

func TestCompareWritesItsReport(t *testing.T) {
	dir := t.TempDir()
	clitest.Run(t, "compare", "--members", "8,12", "--instances", "8", "--report", filepath.Join(dir, "c.html"), "--charts", dir).Want(0, "sampled", "wbb-paper")
	for _, name := range []string{"c.html", "c.csv", "throughput.svg"} {
		if written, _ := os.ReadFile(filepath.Join(dir, name)); !strings.Contains(string(written), "sampled") {
			t.Errorf("%s lacks the sampled broadcast", name)
		}
	}
}
