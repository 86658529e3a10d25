package compare

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

func TestSweep(t *testing.T) {
	const latency = 10 * time.Millisecond
	sweep := Sweep{Sizes: []int{32}, Instances: 16, Seed: 1, Network: sim.Network{Latency: latency}}
	rows, err := sweep.Plan()
	if err != nil {
		t.Fatal(err)
	}
	var share float64
	if err := Measure(t.Context(), rows, 1<<30, func(done float64) { share = done }); err != nil || share < 0.999 {
		t.Fatalf("done %g: %v", share, err)
	}
	for _, row := range rows {
		if row.Failure != "" || row.Delivered != row.config.Load.Instances {
			t.Errorf("%+v", row)
		}
	}
	// Each step is a message delay and a write. The source's own write comes first.
	for protocol, delays := range map[string]time.Duration{Bracha: 3, OneRoundBracha: 2, WBB: 5, OneRoundWBB: 3} {
		p50 := time.Duration(Find(rows, Idle, protocol, 32).P50 * float64(time.Millisecond))
		if p50 < delays*latency || p50 > delays*latency+2*(delays+1)*diskDelay {
			t.Errorf("%s takes %v on idle links", protocol, p50)
		}
	}
	if wbb, bracha := Find(rows, Loaded, WBB, 32), Find(rows, Loaded, Bracha, 32); wbb.VoteBytesPerMember > 0.6*bracha.VoteBytesPerMember {
		t.Errorf("votes take %g bytes, and Bracha's %g", wbb.VoteBytesPerMember, bracha.VoteBytesPerMember)
	}
	page := sweep.Page(rows)
	for _, chart := range page.Charts {
		if len(chart.Series) != len(Contenders) || len(chart.Series[1].Points) == 0 {
			t.Errorf("the chart %s lacks data", chart.Name)
		}
	}
	rows[0].Failure = "lost consistency"
	if page := sweep.Page(rows); !strings.Contains(page.Paragraphs[len(page.Paragraphs)-1], "lost consistency") || len(page.Charts[0].Series[0].Points) > 0 {
		t.Error("a failed run was charted")
	}
}

func TestLargeRunsShowWhatPiecesGain(t *testing.T) {
	sweep := Sweep{Instances: 8, Seed: 1, Network: sim.Network{Latency: 10 * time.Millisecond, Bandwidth: 20e6}}
	rows, err := sweep.planLarge(10, 1)
	if err == nil {
		err = Measure(t.Context(), rows, 1<<30, func(float64) {})
	}
	if pairs := CodedRuns(rows); err != nil || len(pairs) != 1 || pairs[0].Gain() < 4 || len(largeCharts(rows)) != 1 {
		t.Errorf("%+v, %v", rows, err)
	}
}

func TestRunsAreCutToFitAndThePageSaysSo(t *testing.T) {
	sweep := Sweep{Sizes: []int{4, 1024}, Instances: 256, RunBytes: 5 << 30}
	rows, err := sweep.Plan()
	if err != nil {
		t.Fatal(err)
	}
	for _, row := range rows {
		if row.Estimate().Bytes > sweep.RunBytes {
			t.Errorf("%+v needs %g bytes", row, row.Estimate().Bytes)
		}
	}
	page := strings.Join(sweep.Page(rows).Paragraphs, " ")
	if Find(rows, Loaded, OneRoundWBB, 1024).Instances() != 256 || !strings.Contains(page, "To fit in memory, bracha with 1024") {
		t.Error(page)
	}
}

// BenchmarkCostPerMember holds the committee still while the cluster grows, and
// then the other way round. Its time is the engine's and the simulator's, for one
// member and one instance. It leaves out the one signature check that each needs.
func BenchmarkCostPerMember(b *testing.B) {
	const instances = 200
	for _, size := range [][2]int{{100, 5}, {300, 5}, {1000, 5}, {1000, 10}, {1000, 20}} {
		members, k := size[0], size[1]
		contender, err := NewContender(WBB, members, 4)
		if err != nil {
			b.Fatal(err)
		}
		witnesses := &contender.Params.Witnesses
		witnesses.K, witnesses.W, witnesses.V = k, 2*k, 12*k/5
		b.Run(fmt.Sprintf("n=%d/v=%d", members, witnesses.V), func(b *testing.B) {
			var result *sim.Result
			for b.Loop() {
				b.StopTimer()
				world, err := sim.New(sim.Config{
					Members: members, Params: contender.Params, Seed: 1, DiskDelay: diskDelay,
					Network: sim.Network{Latency: 10 * time.Millisecond}, Load: sim.Load{Instances: instances, Size: messageBytes},
				})
				if b.StartTimer(); err == nil {
					result, err = world.Finish(b.Context())
				}
				if err != nil || result.Delivered != instances {
					b.Fatal(result, err)
				}
			}
			b.ReportMetric(result.Cost().Bytes, "bytes/member")
			b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*members*instances), "µs/member")
		})
	}
}
