package campaign

import (
	"flag"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

var heavy = flag.Bool("heavy", false, "also code for up to 1,024 members, and bodies of up to 64 MiB")

// oneSource sends large bodies over links of 20 Mbit/s.
func oneSource(t *testing.T, members int, attack string, instances, size int) sim.Config {
	config := configOf(t, members, members/10, "auto", attack, instances)
	config.Network.Bandwidth, config.Load.Sources, config.Load.Size = 20e6, 1, size
	config.Params.MaxMessageBytes = max(config.Params.MaxMessageBytes, size)
	return config
}

// runCounting also returns how many whole bodies of the load were sent.
func runCounting(t *testing.T, config sim.Config) (_ *sim.Result, whole int) {
	t.Helper()
	w, err := sim.New(config)
	if err != nil {
		t.Fatal(err)
	}
	w.OnSend(func(_ wire.MemberID, m wire.Message) {
		if (m.Kind == wire.KindNotify || m.Kind == wire.KindBody) && len(m.Body) > config.Load.Size {
			whole++
		}
	})
	result, err := w.Finish(t.Context())
	if err != nil || len(result.Violations) > 0 || result.Delivered != config.Load.Instances {
		t.Fatalf("n=%d, %d bytes: %d delivered, %v, %v", config.Members, config.Load.Size, result.Delivered, result.Violations, err)
	}
	return result, whole
}

func TestAttacksOnPiecesBreakNothing(t *testing.T) {
	if s := runFamily(t, "coded", 30); s.Recovered == 0 {
		t.Errorf("the runs were too tame: %+v", s)
	}
}

func TestPiecesSpareTheSourcesLink(t *testing.T) {
	const size = 400_000
	for _, attack := range []string{"none", "silent", "bad-relays"} {
		config := oneSource(t, 20, attack, 16, size)
		coded, whole := runCounting(t, config)
		// Whole bodies could go no faster than this.
		limit := config.Network.Bandwidth / 8 / size / float64(config.Members-1)
		if whole > 0 || coded.Recovered+coded.OthersRecovered > 0 || coded.Throughput() < 10*limit || coded.Cost().BusiestBytes > 1.2*size {
			t.Errorf("%s: %d whole bodies, %.1f times their limit, %+v", attack, whole, coded.Throughput()/limit, coded.Cost())
		}
	}
}

func TestSlowPiecesAreNeitherFetchedNorRecovered(t *testing.T) {
	for name, hosts := range map[string][]sim.Host{"all": nil, "source": {{Bandwidth: 1.2e6}}, "relay": {6: {Bandwidth: 1.2e6}}} {
		for _, attack := range []string{"none", "silent"} {
			config := oneSource(t, 10, attack, 4, 1_000_000)
			if config.Hosts = hosts; hosts == nil {
				config.Network.Bandwidth = 1.2e6
			}
			if result, whole := runCounting(t, config); whole > 0 || result.Recovered > 0 {
				t.Errorf("thin link at %s, %s: %d whole bodies, %d recovered", name, attack, whole, result.Recovered)
			}
		}
	}
}

func TestAutoCostsNothingWhereAllAreBusy(t *testing.T) {
	config := oneSource(t, 16, "none", 48, 100_000)
	config.Load.Sources = 0
	auto, _ := runCounting(t, config)
	config.Coding = engine.CodingNever
	if never, _ := runCounting(t, config); auto.Throughput() < 0.95*never.Throughput() {
		t.Errorf("auto gives %.1f a second, and never %.1f", auto.Throughput(), never.Throughput())
	}
}

func TestCodedAtTheEdges(t *testing.T) {
	edges := [][2]int{{1, 100}, {2, 1 << 20}, {3, 0}, {4, 1 << 20}}
	if *heavy {
		edges = append(edges, [][2]int{{2, 64 << 20}, {4, 64<<20 - 1}, {16, 64 << 20}, {129, 1 << 20}, {130, 0}, {257, 1 << 20}, {258, 1}, {1024, 1 << 20}}...)
	}
	for _, edge := range edges {
		config := oneSource(t, edge[0], "none", 1, edge[1])
		config.Coding, config.Network.Bandwidth = engine.CodingAlways, 100e6
		if result, whole := runCounting(t, config); (whole > 0 && edge[1] > 1) || result.Recovered > 0 {
			t.Errorf("%v: %d whole bodies, %d recovered", edge, whole, result.Recovered)
		}
	}
}
