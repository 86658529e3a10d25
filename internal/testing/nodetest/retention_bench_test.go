//go:build unix

package nodetest

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/localnet"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

// These run four real nodes on the real disk. Each is one measurement: use -benchtime 1x.

const benchMessageBytes = 1 << 10

type benchnet struct {
	*localnet.Net
	b *testing.B
}

func newBenchnet(b *testing.B, retainBytes uint64) benchnet {
	params, err := cluster.DefaultParams(4, 1, "auto")
	must(b, err)
	params.RetainBytes = retainBytes
	n, err := localnet.New(localnet.Options{Dir: b.TempDir(), Members: 4, Params: params})
	must(b, err)
	b.Cleanup(func() { must(b, n.Close()) })
	must(b, n.StartAll())
	must(b, n.AwaitReady(b.Context()))
	return benchnet{n, b}
}

// flood sends so many bytes in all, through the first four members.
func (n benchnet) flood(bytes int) {
	var senders sync.WaitGroup
	for member := range 4 {
		senders.Go(func() {
			var last node.Pending
			var err error
			data := make([]byte, benchMessageBytes)
			for sent := 0; sent < bytes/4 && err == nil; sent += len(data) {
				last, err = n.Node(member).Submit(n.b.Context(), "", data, "")
			}
			if err == nil {
				_, err = last.Wait(n.b.Context())
			}
			if err != nil {
				n.b.Error(err)
			}
		})
	}
	senders.Wait()
}

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // pools outlast one
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / (1 << 20)
}

// The largest store is sampled all along, and reported as a multiple of the size to keep.
func BenchmarkDiskUnderRetention(b *testing.B) {
	const retainBytes = 64 << 20
	n := newBenchnet(b, retainBytes)
	var peak atomic.Uint64
	ctx, stop := context.WithCancel(b.Context())
	var sampler sync.WaitGroup
	sampler.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
			for member := range 4 {
				peak.Store(max(peak.Load(), n.Node(member).StoreUsage().Bytes))
			}
		}
	})
	for _, half := range []string{"10x", "20x"} {
		peak.Store(0)
		n.flood(10 * retainBytes)
		time.Sleep(time.Second)
		b.ReportMetric(float64(peak.Load())/retainBytes, "peak-disk-"+half)
		b.ReportMetric(float64(n.Node(0).StoreUsage().Bytes)/retainBytes, "disk-"+half)
		b.ReportMetric(liveHeap(), "heap-MiB-"+half)
	}
	stop()
	sampler.Wait()
}

func BenchmarkThroughputUnderRetention(b *testing.B) {
	const bytes = 3 << 29
	for name, retainBytes := range map[string]uint64{"none": 0, "1GiB": 1 << 30} {
		b.Run(name, func(b *testing.B) {
			n := newBenchnet(b, retainBytes)
			began, used := time.Now(), processorTime()
			n.flood(bytes)
			b.ReportMetric(bytes/benchMessageBytes/time.Since(began).Seconds(), "messages/s")
			b.ReportMetric((processorTime()-used).Seconds()*1e6/(bytes/benchMessageBytes), "cpu-µs/message")
		})
	}
}

// Each member has one sender, which waits for each of its messages.
func BenchmarkWaitAtCheckpoints(b *testing.B) {
	const checkpoints = 40
	for name, down := range map[string]int{"all-up": 0, "one-down": 1} {
		b.Run(name, func(b *testing.B) {
			n := newBenchnet(b, 512<<10)
			if down > 0 {
				must(b, n.Stop(3))
			}
			waits := make([][]time.Duration, 4-down)
			var senders sync.WaitGroup
			for member := range waits {
				senders.Go(func() {
					for sender := n.Node(member); sender.Cluster().Epoch < checkpoints; {
						began := time.Now()
						pending, err := sender.Submit(b.Context(), "", make([]byte, benchMessageBytes), "")
						if err == nil {
							_, err = pending.Wait(b.Context())
						}
						if err != nil {
							b.Error(err)
							return
						}
						waits[member] = append(waits[member], time.Since(began))
					}
				})
			}
			senders.Wait()
			all := slices.Sorted(slices.Values(slices.Concat(waits...)))
			b.ReportMetric(all[len(all)/2].Seconds()*1e3, "median-ms")
			b.ReportMetric(all[len(all)-1].Seconds()*1e3, "longest-ms")
		})
	}
}

// It reports the median of three newcomers, each added once the history is there.
func BenchmarkNewcomerUnderRetention(b *testing.B) {
	const retainBytes, history = 4 << 20, 16 << 20
	for name, times := range map[string]int{"1x": 1, "10x": 10} {
		b.Run(name, func(b *testing.B) {
			var took []time.Duration
			for range 3 {
				n := newBenchnet(b, retainBytes)
				n.flood(times * history)
				// Both end alike, in epochs that hold no backlog.
				for range 8 {
					n.flood(retainBytes / 4)
				}
				change := n.Cluster.NewChange()
				card, err := n.Card("m4")
				must(b, err)
				change.Add = []cluster.Card{card}
				must(b, n.Sign(&change))
				must(b, n.Apply(b.Context(), 0, change))
				began := time.Now()
				must(b, n.Start(4))
				for !n.Node(4).Status().Ready {
					time.Sleep(time.Millisecond)
				}
				took = append(took, time.Since(began))
				if n.Node(4).Oldest() == 0 {
					b.Fatal("the newcomer has replayed the whole log")
				}
				for member := range 5 {
					must(b, n.Stop(member))
				}
			}
			slices.Sort(took)
			b.ReportMetric(took[1].Seconds()*1e3, "ms-to-ready")
		})
	}
}

func processorTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only on a bad argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
