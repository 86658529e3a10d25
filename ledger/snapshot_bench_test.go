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

// BenchmarkSnapshot has two members of four save a large ledger at a cut, and a third
// that has pruned its log fetch, check and load it, while the fourth sends. All share
// this process. It reports both times, and the sender's longest wait.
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
		for i := range 2 {
			l := open(i)
			check(b, l.Close())
			s, _, err := derived.Open(c.Node(i), c.Dir(i)+"/ledger", storeFormat, func(kv.Reader) (func(int) uint64, error) { return func(int) uint64 { return 0 }, nil })
			check(b, err)
			check(b, errors.Join(loadState(bytes.NewReader(state), 1, l.book.opening, derived.BulkInto(s)), s.Close()))
			savers = append(savers, open(i))
		}
		usual := longestWait(b, c.Node(3), func() { time.Sleep(time.Second) })

		// The savers prune the start of the log as soon as they have saved their state.
		c.Change(witnesscast.ChangeConfig{RetainBytes: 64 << 10})
		var saving, loading time.Duration
		wait := longestWait(b, c.Node(3), func() {
			start := time.Now()
			for c.Node(0).Oldest() == 0 || c.Node(1).Oldest() == 0 || c.Node(2).Oldest() == 0 {
				check(b, derived.Pause(ctx))
			}
			saving, start = time.Since(start), time.Now()
			got := must(open(2).State(ctx))
			if loading = time.Since(start); got.Digest != must(savers[0].State(ctx)).Digest || got.Committed != 2*uint64(*snapshotAccounts) {
				b.Errorf("the loaded ledger has %+v", got)
			}
		})
		b.ReportMetric(saving.Seconds(), "save-s")
		b.ReportMetric(loading.Seconds(), "load-s")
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
