package nodetest

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/position"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/localnet"
	"github.com/witnesscast/witnesscast/internal/host/node"
	"github.com/witnesscast/witnesscast/internal/host/receipt"
)

func startFour(t *testing.T, configure func(int, *node.Options)) *localnet.Net {
	net, err := localnet.New(localnet.Options{Dir: t.TempDir(), Members: 4, Params: cluster.Params{Protocol: cluster.Bracha, Faults: 1}, Configure: configure})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = net.Close() })
	if err := errors.Join(net.StartAll(), net.AwaitReady(t.Context())); err != nil {
		t.Fatal(err)
	}
	return net
}

// deliverEverywhere sends count messages from a source, and waits until all have them.
func deliverEverywhere(t *testing.T, net *localnet.Net, source, count int) {
	end := net.Node(source).Cursor() + uint64(count)
	for range count {
		if _, err := net.Node(source).Submit(t.Context(), "", []byte("true"), ""); err != nil {
			t.Fatal(err)
		}
	}
	for _, member := range net.Running() {
		for net.Node(member).Cursor() < end {
			time.Sleep(time.Millisecond)
		}
	}
}

func TestMembersSignOnlyWhatTheyHaveDelivered(t *testing.T) {
	var asks, toOld, signatures atomic.Int64
	net := startFour(t, func(member int, o *node.Options) {
		if member == 3 {
			o.Newest = wire.Oldest
		}
		o.Intercept = func(to int, m wire.Message) bool {
			switch {
			case m.Kind == wire.KindAskReceipt && to == 3:
				toOld.Add(1)
			case m.Kind == wire.KindAskReceipt:
				asks.Add(1)
			case m.Kind == wire.KindReceipt:
				if signatures.Add(1); member == 1 {
					m.Body[0] ^= 1
				}
			}
			return true
		}
	})
	deliverEverywhere(t, net, 0, 1)
	for _, lie := range []receipt.Receipt{
		{Message: &receipt.Message{Source: "m0", Seq: 1, Data: []byte("false")}},
		{Payment: &receipt.Payment{From: "m0", Seq: 1}},
		{Message: &receipt.Message{Source: "m0", Seq: 2, Data: []byte("true")}},
	} {
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		_, err := net.Node(0).Receipt(ctx, lie)
		if cancel(); !errors.Is(err, node.ErrNotReady) || signatures.Load() > 0 {
			t.Fatalf("%s got %d signatures, and %v", lie.Claim(), signatures.Load(), err)
		}
	}
	file, err := net.Node(0).Receipt(t.Context(), receipt.Receipt{Message: &receipt.Message{Source: "m0", Seq: 1, Data: []byte("true")}})
	if err != nil {
		t.Fatal(err)
	}
	if _, err := receipt.Verify(net.Cluster, file); err != nil || toOld.Load() > 0 || asks.Load() == 0 {
		t.Errorf("got %v, after %d requests to the old release and %d to others", err, toOld.Load(), asks.Load())
	}
}

func TestReaderLeapsOverWhatItHasSeen(t *testing.T) {
	const run = 20_000
	net := startFour(t, nil)
	for _, turn := range []struct{ source, count int }{{0, run}, {1, 1}, {0, run}, {1, 1}} {
		deliverEverywhere(t, net, turn.source, turn.count)
	}
	var seen position.Position
	seen.Pass("m0", 2*run)
	n := net.Node(2)
	cursor, err := n.Seek(&seen)
	if err != nil || cursor != run {
		t.Fatalf("found cursor %d, %v", cursor, err)
	}
	read, fresh := 0, 0
	for d, err := range n.Leaping(t.Context(), cursor, &seen) {
		if read++; err != nil {
			t.Fatal(err)
		}
		if seen.Pass(n.NameOf(d.Source), d.Seq) {
			fresh++
		}
		if d.Cursor == n.Cursor() {
			break
		}
	}
	if fresh != 2 || read > run/20 {
		t.Errorf("read %d messages, and %d were new", read, fresh)
	}
}
