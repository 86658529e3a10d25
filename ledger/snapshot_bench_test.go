//go:build unix

package ledger

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"flag"
	"sync"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/host/derived"
	"github.com/witnesscast/witnesscast/wcasttest"
)

var snapshotAccounts = flag.Int("snapshot-accounts", 1_000_000, "the accounts in BenchmarkSnapshot")

// crowdedState is that after Alice has paid so many accounts, and each has paid her
// once. A state's signatures were checked on delivery, so these need none.
func crowdedState(genesis []byte, accounts int) []byte {
	r := newReplica(genesis)
	for i := range uint64(accounts) {
		other := Address{home: "m1", key: sha256.Sum256(binary.AppendUvarint(nil, i))}
		r.commit(&Transfer{From: alice.Address, To: other, Amount: 2, Seq: i + 1})
		r.commit(&Transfer{From: other, To: alice.Address, Amount: 1, Seq: 1})
	}
	return r.cut(1)
}

// BenchmarkSnapshot has three members of four save a large ledger at a cut, and the last,
// which has pruned its log, fetch, check and load it. All share this process, and one
// sends throughout. It reports both times, and the sender's longest wait.
func BenchmarkSnapshot(b *testing.B) {
	genesis := must(Genesis(map[Address]uint64{alice.Address: 1 << 40}, testMembers))
	state, ctx := crowdedState(genesis, *snapshotAccounts), b.Context()
	for b.Loop() {
		c := wcasttest.New(b, wcasttest.Options{Genesis: genesis})
		open := func(i int) *Ledger {
			l := must(Open(c.Node(i), c.Dir(i)+"/ledger"))
			b.Cleanup(func() { check(b, l.Close()) })
			return l
		}
		var savers []*Ledger
		for i := range 3 {
			l := open(i)
			check(b, l.Close())
			s, _, err := derived.Open(c.Node(i), c.Dir(i)+"/ledger", storeFormat, func(kv.Reader) (func(int) uint64, error) { return func(int) uint64 { return 0 }, nil })
			check(b, err)
			check(b, errors.Join(loadState(bytes.NewReader(state), 1, l.book.opening, derived.BulkInto(s)), s.Close()))
			savers = append(savers, open(i))
		}
		usual := longestWait(b, c.Node(0), func() { time.Sleep(time.Second) })
		until := func(done func() bool) {
			for !done() {
				check(b, derived.Pause(ctx))
			}
		}
		save := func(cfg witnesscast.ChangeConfig) {
			next := c.Change(cfg)
			for _, l := range savers {
				until(func() bool {
					return !l.application.Wants(witnesscast.Event{Delivery: witnesscast.Delivery{Epoch: next.Epoch()}, Cut: next})
				})
			}
		}
		timed := func(name string, work func()) {
			start, used := time.Now(), processorTime()
			work()
			b.ReportMetric(time.Since(start).Seconds(), name+"-s")
			b.ReportMetric((processorTime() - used).Seconds(), name+"-cpu-s")
		}
		wait := longestWait(b, c.Node(0), func() {
			timed("save", func() { save(witnesscast.ChangeConfig{RetainAge: time.Hour}) })
			save(witnesscast.ChangeConfig{RetainBytes: 64 << 10})
			until(func() bool { return c.Node(3).Oldest() > 0 })
			timed("load", func() {
				if got := must(open(3).State(ctx)); got.Digest != must(savers[0].State(ctx)).Digest || got.Committed != 2*uint64(*snapshotAccounts) {
					b.Errorf("the loaded ledger has %+v", got)
				}
			})
		})
		b.ReportMetric(float64(wait.Milliseconds()), "wait-ms")
		b.ReportMetric(float64(usual.Milliseconds()), "usual-wait-ms")
	}
	b.ReportMetric(float64(len(state)>>20), "MiB")
	b.ReportMetric(0, "ns/op")
}

// longestWait sends a hundred messages a second, for as long as work takes.
func longestWait(b *testing.B, sender *witnesscast.Node, work func()) (longest time.Duration) {
	ctx, stop := context.WithCancel(b.Context())
	var sending sync.WaitGroup
	sending.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
			start := time.Now()
			must(sender.Broadcast(b.Context(), witnesscast.Message{Data: make([]byte, 1<<10)}))
			longest = max(longest, time.Since(start))
		}
	})
	work()
	stop()
	sending.Wait()
	return longest
}
