package study_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/testing/clitest"
)

func TestDemoDealsAFileToTheRunningMembers(t *testing.T) {
	dir := t.TempDir()
	input, lines := filepath.Join(dir, "lines.txt"), []string{"first", "", "\x1b[31mred", "fourth"}
	if err := os.WriteFile(input, []byte("\uFEFF"+strings.Join(lines, "\r\n")), 0o600); err != nil {
		t.Fatal(err)
	}
	got := clitest.Run(t, "demo", "--members", "12", "--crash", "1", "--input", input, "--out", dir, "--json").Want(0).Object()
	if got["protocol"] != "wbb" || got["rounds"] != 1.0 || got["faults"] != 1.0 || got["sent"] != 4.0 || got["agreed"] != true {
		t.Errorf("%v", got)
	}
	logs, _ := filepath.Glob(filepath.Join(dir, "*.jsonl"))
	log, _ := os.ReadFile(filepath.Join(dir, "m10.jsonl"))
	var delivered []string
	for line := range strings.Lines(string(log)) {
		var record contract.Record
		if err := json.Unmarshal([]byte(line), &record); err != nil {
			t.Fatal(err)
		}
		delivered = append(delivered, record.Source+":"+string(record.Data))
	}
	if slices.Sort(delivered); len(logs) != 11 || !slices.Equal(delivered, []string{"m0:first", "m1:", "m2:\x1b[31mred", "m3:fourth"}) {
		t.Errorf("%d logs, and m10 has %q", len(logs), delivered)
	}
}

func TestBenchRunsEveryProtocol(t *testing.T) {
	for _, protocol := range []string{"floor", "bracha", "wbb", "sampled"} {
		result := clitest.Run(t, "bench", "--members", "4", "--protocol", protocol, "--duration", "200ms", "--batch", "1", "--rate", "200", "--json")
		if result.Status == clitest.Failure { // a machine may be too busy to deliver in that time
			result.Want(clitest.Failure, "measure for longer")
		} else if got := result.Want(0).Object(); got["protocol"] != protocol || got["messages_per_second"] == 0.0 || got["cpu_us_per_message"] == 0.0 {
			t.Errorf("%v", got)
		}
	}
}

func TestWrongCallsOfDemoAndBench(t *testing.T) {
	for call, want := range map[string]string{
		"demo --members 9 --faults 3":       "nearest legal value is 2",
		"demo --members 500":                "wcast sim",
		"demo --crash 15":                   "0 to 14",
		"demo --input /no/such/file":        "/no/such/file",
		"bench --members 4 --size 1048577":  "0 to 1048576",
		"bench --members 4 --sources 5":     "1 to 4",
		"bench --members 4 --rate NaN":      "--rate",
		"bench --members 4 --duration 0s":   "--duration",
		"bench --members 4 --protocol raft": "floor",
		"compare --members 2":               "4 to 4096",
	} {
		clitest.Run(t, strings.Fields(call)...).Want(clitest.Usage, want)
	}
}

func TestDemoWarnsOfALegacyCodePage(t *testing.T) {
	input := filepath.Join(t.TempDir(), "lines.txt")
	if err := os.WriteFile(input, []byte("tea\ncaf\xe9\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if got := clitest.Run(t, "demo", "--members", "1", "--input", input).Want(0); !strings.Contains(got.Stderr, "line 2 is not UTF-8") {
		t.Errorf("it said %q", got.Stderr)
	}
}
