package nodetest

import (
	"sync"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// A busy member checks its peers' signatures together.
func TestForgeryAtABusyMemberCostsItsSenderAlone(t *testing.T) {
	t.Parallel()
	const forger, forgeries = 6, 5
	n := newNet(t, 7, cluster.Bracha)
	n.start(0, 1, 2, 3, 4, 5)
	p := n.puppet(forger, func(_ *puppet, from int, m wire.Message) {
		if m.Kind.IsVote() && m.Source == forger {
			t.Errorf("member %d sent %v for a forged header", from, m.Kind)
		}
	})
	var load sync.WaitGroup
	for source := range forger {
		load.Go(func() {
			for n.Node(0).Status().Faults[forger] < forgeries && n.ctx.Err() == nil {
				pending, err := n.Node(source).Submit(n.ctx, "", []byte("load"), "")
				if err == nil {
					_, err = pending.Wait(n.ctx)
				}
				if err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	forged := p.notify([32]byte{1}, 1, "signed for another cluster")
	n.eventually("the forger has lost its links", func() bool {
		p.send(0, forged)
		return n.Node(0).Status().Faults[forger] >= forgeries
	})
	load.Wait()
	for peer, faults := range n.Node(0).Status().Faults[:forger] {
		if faults > 0 {
			t.Errorf("the correct member %d was blamed", peer)
		}
	}
}
