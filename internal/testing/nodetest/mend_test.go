package nodetest

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

func TestDamagedBodiesNeverPassForReadyAndAreFetchedAnew(t *testing.T) {
	t.Parallel()
	n := newNet(t, 4, cluster.Bracha)
	n.startAll()
	var payments []string
	for range 20 {
		payments = append(payments, strings.Repeat("pay 1 ", 3000))
		n.send(1, payments[0])
	}
	n.wantStream(1, payments...)
	must(t, n.Stop(0))
	n.disks[0].rewrite(t, ".bodies", func(content []byte) []byte { return []byte(strings.ReplaceAll(string(content), "pay 1", "pay 9")) })

	n.allow(func(_, to int, m wire.Message) bool { return to != 0 || m.Kind != wire.KindBody })
	for range 2 {
		must(t, n.Stop(0))
		n.start(0)
		if status := n.Node(0).Status(); status.Condition != node.Damaged {
			t.Fatalf("with damaged bodies, it is %s", status.Condition)
		}
	}
	n.send(0, "it still sends and votes")
	brief, cancel := context.WithTimeout(n.ctx, 20*time.Millisecond)
	defer cancel()
	for d, err := range n.Node(0).Deliveries(brief, 0) {
		if !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("a damaged body reads as %.20q, %v", d.Data, err)
		}
	}

	// One peer never helps.
	n.allow(func(from, to int, m wire.Message) bool { return from != 1 || to != 0 || m.Kind != wire.KindBody })
	n.wantStream(1, payments...)
	must(t, n.AwaitReady(n.ctx))
	n.wantNoBlame()
}

// A peer that kept its turn for as long as it answered could answer at a trickle.
func TestNoPeerSetsThePaceOfMending(t *testing.T) {
	t.Parallel()
	n := newNet(t, 4, cluster.Bracha)
	n.startAll()
	for range 50 {
		n.send(1, strings.Repeat("pay 1 ", 3000))
	}
	n.agree(50)
	must(t, n.Stop(0))
	n.disks[0].rewrite(t, ".bodies", func(content []byte) []byte { return []byte(strings.ReplaceAll(string(content), "pay 1", "pay 9")) })

	var helped [4]atomic.Bool
	var linked atomic.Bool
	n.allow(func(from, to int, m wire.Message) bool {
		if to == 0 && m.Kind == wire.KindBody {
			helped[from].Store(true)
			time.Sleep(15 * time.Millisecond)
		}
		return from != 0 || m.Kind != wire.KindAskBody || linked.Load()
	})
	n.start(0)
	n.eventually("it has all links", func() bool { return n.Node(0).Status().Connected == 3 })
	linked.Store(true)
	must(t, n.AwaitReady(n.ctx))
	helpers := 0
	for peer := range helped {
		if helped[peer].Load() {
			helpers++
		}
	}
	if helpers < 2 {
		t.Errorf("the bodies came from %d of the peers", helpers)
	}
}
