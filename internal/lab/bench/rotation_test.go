package bench

import (
	"errors"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
)

// BenchmarkRotationCost loads a cluster with its secrets stopped, and then with
// them flowing, by turns. The default pace gives too few secrets in a short run to
// reveal any, so this takes fifty times that.
func BenchmarkRotationCost(b *testing.B) {
	flowing, err := cluster.DefaultParams(16, 1, "wbb")
	if err != nil {
		b.Fatal(err)
	}
	stopped := flowing
	flowing.SecretInterval, flowing.RevealDelay, stopped.SecretInterval = flowing.SecretInterval/50, 2, cluster.MaxDuration
	var throughput, traffic []float64
	for b.Loop() {
		var results [2]Result
		for i, params := range []cluster.Params{stopped, flowing} {
			config := Config{Dir: b.TempDir(), Members: 16, Sources: 16, Params: params, Size: 256, Duration: 4 * time.Second}
			results[i], err = Run(b.Context(), config)
			if err := errors.Join(err, os.RemoveAll(config.Dir)); err != nil { // each run writes gigabytes
				b.Fatal(err)
			}
		}
		throughput = append(throughput, results[1].MessagesPerSecond/results[0].MessagesPerSecond)
		traffic = append(traffic, results[1].BytesPerMessage/results[0].BytesPerMessage)
	}
	slices.Sort(throughput)
	slices.Sort(traffic)
	b.Logf("with rotation against without: throughput %.3f, bytes %.3f", throughput, traffic)
	b.ReportMetric(throughput[len(throughput)/2], "throughput-ratio")
	b.ReportMetric(traffic[len(traffic)/2], "bytes-ratio")
}
