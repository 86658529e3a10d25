package study_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/testing/clitest"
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

func TestCompareWritesItsReport(t *testing.T) {
	dir := t.TempDir()
	clitest.Run(t, "compare", "--members", "8,12", "--instances", "8", "--report", filepath.Join(dir, "c.html"), "--charts", dir).Want(0, "sampled", "wbb-paper")
	for _, name := range []string{"c.html", "c.csv", "throughput.svg"} {
		if written, _ := os.ReadFile(filepath.Join(dir, name)); !strings.Contains(string(written), "sampled") {
			t.Errorf("%s lacks the sampled broadcast", name)
		}
	}
}
