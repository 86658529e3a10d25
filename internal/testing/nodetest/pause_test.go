package nodetest

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/localnet"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

// pace is what senders saw in a stretch of time.
type pace struct {
	messages int
	longest  time.Duration
}

// during keeps one message of each sender under way, for as long as work takes.
func during(b *testing.B, senders []*node.Node, work func()) (p pace) {
	var mutex sync.Mutex
	var running sync.WaitGroup
	ctx, stop := context.WithCancel(b.Context())
	for _, sender := range senders {
		running.Go(func() {
			for ctx.Err() == nil {
				start := time.Now()
				pending, err := sender.Submit(b.Context(), "", make([]byte, 32), "")
				if err == nil {
					_, err = pending.Wait(b.Context())
				}
				if err != nil {
					b.Error(err)
					return
				}
				mutex.Lock()
				p.messages, p.longest = p.messages+1, max(p.longest, time.Since(start))
				mutex.Unlock()
			}
		})
	}
	defer running.Wait()
	defer stop()
	work()
	stop()
	running.Wait()
	return p
}

// BenchmarkChange adds a member while four others send, on real disks. It reports a
// sender's longest wait, all members' processor time until one has entered the new epoch,
// and the messages a second before and afterwards.
func BenchmarkChange(b *testing.B) {
	for _, members := range []int{4, 16, 64} {
		b.Run(fmt.Sprint("n=", members), func(b *testing.B) {
			defer localnet.AddThreads(members)()
			params, err := cluster.DefaultParams(members, max(1, members/10), "auto")
			must(b, err)
			net, err := localnet.New(localnet.Options{Dir: b.TempDir(), Members: members, Params: params})
			must(b, err)
			b.Cleanup(func() { must(b, net.Close()) })
			must(b, net.StartAll())
			must(b, net.AwaitReady(b.Context()))
			senders := []*node.Node{net.Node(0), net.Node(1), net.Node(2), net.Node(3)}
			second := func() pace { return during(b, senders, func() { time.Sleep(time.Second) }) }
			before, longest, used := second(), time.Duration(0), time.Duration(0)
			for b.Loop() {
				change := net.Cluster.NewChange()
				card, err := net.Card(fmt.Sprint("m", net.Cluster.Slots()))
				must(b, err)
				change.Add = []cluster.Card{card}
				change.Params, err = cluster.DefaultParams(net.Cluster.Size()+1, params.Faults, "auto")
				must(b, err)
				must(b, net.Sign(&change))
				longest = max(longest, during(b, senders, func() {
					start := processorTime()
					must(b, net.Apply(b.Context(), 0, change))
					used = processorTime() - start
					time.Sleep(100 * time.Millisecond) // so that the new epoch's first messages count
				}).longest)
				must(b, net.StartAll())
				must(b, net.AwaitReady(b.Context()))
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(longest.Milliseconds()), "wait-ms")
			b.ReportMetric(float64(used.Milliseconds()), "cpu-ms")
			b.ReportMetric(float64(before.longest.Milliseconds()), "usual-wait-ms")
			b.ReportMetric(float64(before.messages), "before/s")
			b.ReportMetric(float64(second().messages), "after/s")
		})
	}
}
