package nodetest

import (
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

// leaveBehind stops member 0, and has each source run more instances than a
// member keeps open. It returns the number of messages.
func leaveBehind(n *testnet, sources ...int) (sent int) {
	n.configure = func(_ int, options *node.Options) { options.BatchLimit = 1 }
	n.startAll()
	must(n.t, n.Stop(0))
	var pending []node.Pending
	for _, source := range sources {
		for i := range engine.Horizon(n.Cluster.Window) + 10 {
			pending = append(pending, n.submit(source, fmt.Sprintf("missed %d of %d", i, source), ""))
		}
	}
	for _, p := range pending {
		n.wait(p)
	}
	n.agree(len(pending))
	return len(pending)
}

// Ways in which a member that votes as it should may fail one that catches up.
var hindrances = map[string]func(m wire.Message) (leaves bool){
	"honest":       func(wire.Message) bool { return true },
	"says nothing": func(wire.Message) bool { return false },
	"vouches and then stalls": func(m wire.Message) bool {
		return m.Kind != wire.KindBody && m.Kind != wire.KindRangeEnd
	},
	"names wrong digests": func(m wire.Message) bool {
		if m.Kind == wire.KindDigests {
			clear(m.Digests) // each answer has its own
		}
		return true
	},
}

func TestLaggardCatchesUp(t *testing.T) {
	for name, leaves := range hindrances {
		for _, busy := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s, busy %v", name, busy), func(t *testing.T) {
				eachProtocol(t, func(t *testing.T, n *testnet) {
					missed := leaveBehind(n, 1, 2)
					n.allow(func(from, to int, m wire.Message) bool { return from != 1 || to != 0 || leaves(m) })
					traffic := load{net: n}
					if traffic.start(); busy {
						traffic.start(2, 3)
						traffic.awaitMore(10)
					}
					n.start(0)
					target := uint64(missed + traffic.acknowledged())
					n.eventually("it is level", func() bool { return n.Node(0).Cursor() >= target && n.Node(0).Status().Ready })
					n.send(0, "back")
					traffic.verify()
				})
			})
		}
	}
}

func TestOneLinkIsNotEnoughToCatchUp(t *testing.T) {
	eachProtocol(t, func(t *testing.T, n *testnet) {
		missed := leaveBehind(n, 1, 2)
		var answers, asksSince atomic.Int64
		n.allow(func(from, to int, m wire.Message) bool {
			if from == 1 && to == 0 && m.Kind == wire.KindDigests {
				answers.Add(1)
			}
			if from == 0 && to == 2 && m.Kind == wire.KindAskDigests && answers.Load() > 0 {
				asksSince.Add(1)
			}
			return (from != 0 && to != 0) || from+to == 1
		})
		n.start(0)
		n.eventually("its one peer has vouched, and another has been asked again", func() bool { return asksSince.Load() > 4 })
		if status := n.Node(0).Status(); status.Messages > 0 || status.Ready {
			t.Fatalf("on one member's word: %+v", status)
		}
		n.allow(nil)
		n.agree(missed)
		n.wantNoBlame()
	})
}

func TestLaggardRefusesAHistoryThatFaultyMembersForge(t *testing.T) {
	t.Parallel()
	n := newNet(t, 7, cluster.Bracha)
	missed := leaveBehind(n, 6)
	honest := n.agree(missed)[6]
	must(t, n.Stop(5))
	must(t, n.Stop(6))

	// The source signs another history, and its accomplice vouches for that too.
	var bodies []wire.Message
	var digests []wire.Digest
	for number := range uint64(missed) {
		m := (&puppet{net: n, self: 6}).notify(n.Cluster.ID(), number+1, "forged")
		m.Kind = wire.KindBody
		bodies, digests = append(bodies, m), append(digests, m.Digest)
	}
	lie := func(p *puppet, from int, m wire.Message) {
		switch {
		case from != 0:
		case m.Kind == wire.KindAskHello:
			p.send(0, wire.Message{Kind: wire.KindHello, Payload: &wire.Payload{Marks: []wire.Mark{{Source: 6, Delivered: 1 << 40}}}})
			p.send(0, wire.WithHeader(wire.KindHeader, bodies[missed-1].Header))
		case m.Kind == wire.KindAskDigests && m.Number <= uint64(missed):
			p.send(0, wire.Message{Kind: wire.KindDigests, Source: m.Source, Number: m.Number, Payload: &wire.Payload{Digests: digests[m.Number-1:]}})
			p.send(0, bodies[m.Number-1:]...)
		}
	}
	liars := []*puppet{n.puppet(5, lie), n.puppet(6, lie)}

	// The liars are heard first.
	n.allow(func(_, to int, _ wire.Message) bool { return to != 0 })
	n.start(0)
	for _, liar := range liars {
		n.eventually("the liar is asked", func() bool { return liar.count(0, wire.KindAskDigests) > 0 })
		liar.tell(0)
	}
	n.allow(nil)
	n.wantStream(6, honest...)
}
