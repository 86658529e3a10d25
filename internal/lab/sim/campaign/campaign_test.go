package campaign

import (
	"flag"
	"slices"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
	"github.com/witnesscast/witnesscast/internal/lab/sim/adversary"
	"github.com/witnesscast/witnesscast/internal/lab/sim/checker"
)

var (
	runs  = flag.Int("runs", 90, "seeds in the campaign")
	first = flag.Uint64("first", 1, "the lowest of them")
	only  = flag.String("family", "", "the one family of scenarios to draw")
)

// runFamily runs the first seeds of which Scenario makes a run of one family.
func runFamily(t *testing.T, name string, count int) Summary {
	if !slices.ContainsFunc(families, func(f family) bool { return f.name == name }) {
		t.Fatalf("there is no family %q", name)
	}
	var seeds []uint64
	for seed := *first; len(seeds) < count; seed++ {
		if familyOf(seed).name == name {
			seeds = append(seeds, seed)
		}
	}
	s, err := Campaign{Runs: count, Failures: 1, Config: func(i uint64) (sim.Config, error) { return Scenario(seeds[i]) }}.Run(t.Context())
	if err != nil || len(s.Failures) > 0 {
		t.Fatalf("%s: %d runs, %v\nfailures: %v", name, s.Runs, err, s.Failures)
	}
	return s
}

func TestRandomScenariosBreakNothing(t *testing.T) {
	if s := runFamily(t, "brief", *runs); s.Corruptible < *runs/4 || s.Recovered == 0 || s.Convicted == 0 {
		t.Errorf("the runs were too tame: %+v", s)
	}
}

// Without -family it runs a few of each quick kind of siege.
func TestFamilyBreaksNothing(t *testing.T) {
	if *only != "" {
		runFamily(t, *only, *runs)
		return
	}
	for name, count := range map[string]int{"mixed": 12, "starve": 6, "drain": 6, "thin": 6, "paced": 3} {
		if s := runFamily(t, name, count); s.Delivered < 30*count {
			t.Errorf("%s: only %d instances in %d sieges", name, s.Delivered, count)
		}
	}
}

func TestChangesBreakNothing(t *testing.T) {
	if s := runFamily(t, "changes", 30); s.Epochs < 40 || s.Convicted == 0 {
		t.Errorf("the runs were too tame: %+v", s)
	}
}

func TestRetentionBreaksNothing(t *testing.T) {
	if s := runFamily(t, "retention", 16); s.Epochs < 80 || s.Jumps < 3 {
		t.Errorf("the runs were too tame: %+v", s)
	}
}

func TestSeedReplaysExactly(t *testing.T) {
	hashes := map[uint64]bool{}
	for seed := range uint64(24) {
		config, _ := Scenario(seed / 2 * 7)
		result, err := sim.Run(t.Context(), config)
		if err != nil {
			t.Fatal(err)
		}
		hashes[result.Hash] = true
	}
	if len(hashes) != 12 {
		t.Errorf("12 seeds, run twice each, gave %d traces", len(hashes))
	}
}

func configOf(t testing.TB, members, faults int, protocol, attack string, instances int) sim.Config {
	params, err := cluster.DefaultParams(members, faults, protocol)
	plugIn, known := adversary.Named(attack)
	if err != nil || !known {
		t.Fatal(err, known)
	}
	return sim.Config{
		Members: members, Params: params, Seed: 1, Adversary: plugIn, DiskDelay: time.Millisecond,
		Network: sim.Network{Latency: 10 * time.Millisecond}, Load: sim.Load{Instances: instances, Size: 32},
	}
}

func TestOnlyCaptureBreaksAProperty(t *testing.T) {
	for _, protocol := range []string{"wbb", "bracha"} {
		for _, attack := range adversary.Names() {
			if slices.Contains(adversary.Lasting(), attack) {
				continue
			}
			result, err := sim.Run(t.Context(), configOf(t, 10, 2, protocol, attack, 8))
			switch {
			case err != nil:
				t.Fatal(err)
			case attack != "capture" && (len(result.Violations) > 0 || result.Delivered != 8):
				t.Errorf("%s, %s: %d delivered, and %v", protocol, attack, result.Delivered, result.Violations)
			case attack == "capture" && (len(result.Trace) == 0 || result.Violations[0].Property != checker.Consistency || result.BrokenAssumption == ""):
				t.Errorf("%s: capture gave %+v", protocol, result)
			}
		}
	}
}

// The links are choked until instances time out everywhere, while the load goes on.
func TestOverloadDoesNotStick(t *testing.T) {
	const instances, interval, burstEnds, judgedFrom = 900, 50 * time.Millisecond, 15 * time.Second, 25 * time.Second
	config := configOf(t, 16, 1, "wbb", "none", instances)
	config.Load.Interval, config.Network.Bandwidth, config.Disorder = interval, 2e6, burstEnds
	var during, after [2]int // deliveries: all, and through recovery
	config.Adversary = func(w *sim.World) {
		w.At(2*time.Second, func() { w.SetBandwidth(1.5e4) })
		w.OnDeliver(func(_ uint16, d engine.Delivery) {
			counts := &during
			if w.Now() > judgedFrom {
				counts = &after
			}
			if counts[0]++; d.Path == protocol.Recovered {
				counts[1]++
			}
		})
	}
	result, err := sim.Run(t.Context(), config)
	if err != nil || len(result.Violations) > 0 || result.Delivered != instances {
		t.Fatal(result, err)
	}
	t.Logf("%d of %d deliveries needed recovery around the burst, and %d of %d after it", during[1], during[0], after[1], after[0])
	if during[1] < 200 || after[0] < 1000 || 100*after[1] >= after[0] {
		t.Fail()
	}
}

func BenchmarkMessages(b *testing.B) {
	capped := configOf(b, 1024, 102, "wbb", "none", 256)
	capped.Network.Bandwidth = 20e6
	for name, config := range map[string]sim.Config{
		"wbb-256": configOf(b, 256, 25, "wbb", "none", 256), "bracha-256": configOf(b, 256, 25, "bracha", "none", 128),
		"wbb-1024": configOf(b, 1024, 102, "wbb", "none", 256), "wbb-1024-capped": capped,
	} {
		b.Run(name, func(b *testing.B) {
			var received uint64
			for b.Loop() {
				result, err := sim.Run(b.Context(), config)
				if err != nil {
					b.Fatal(err)
				}
				received += result.Received
			}
			b.ReportMetric(float64(received)/b.Elapsed().Seconds(), "messages/s")
		})
	}
}
