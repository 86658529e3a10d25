package nodetest

import (
	"errors"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

// awaitHeader waits until members have asked for the header of the one open instance,
// and got it. A restarted source goes by the first quorum that answers, so all need it.
func (n *testnet) awaitHeader(members ...int) {
	n.t.Helper()
	for _, member := range members {
		n.eventually("the peers have its header", func() bool {
			status := n.Node(member).Status()
			return status.Open > 0 && status.EarlyVotes == 0
		})
	}
}

func TestABlockedSourceSaysSoUntilTheLostMessageIsSentAgain(t *testing.T) {
	t.Parallel()
	n := newNet(t, 4, cluster.Bracha)
	empty := n.disks[0].copy(0)
	n.startAll()
	n.allow(func(from, _ int, m wire.Message) bool { return from != 0 || m.Kind != wire.KindNotify })
	n.submit(0, "lost", "")
	n.awaitHeader(1, 2, 3)
	must(t, n.Stop(0))
	n.allow(nil)
	n.disks[0] = empty
	n.start(0)

	if _, err := n.submit(0, "new", "").Wait(n.ctx); !errors.Is(err, node.ErrBlocked) {
		t.Fatalf("a new message gives %v%s", err, n.describe())
	}
	if status := n.Node(0).Status(); status.Condition != node.Blocked {
		t.Errorf("it is %s", status.Condition)
	}
	n.send(0, "lost")
	n.send(0, "new")
	n.wantStream(0, "lost", "new")
	n.wantNoBlame()
}

// A timeout advises this very retry, and the store still knows its key.
func TestARetryWithItsKeyUnblocksTheSource(t *testing.T) {
	t.Parallel()
	n := newNet(t, 4, cluster.Bracha)
	n.startAll()
	lost := strings.Repeat("pay 1 ", 3000)
	n.allow(func(from, _ int, m wire.Message) bool {
		return from != 0 || m.Kind != wire.KindNotify && m.Kind != wire.KindBody
	})
	n.submit(0, lost, "key")
	n.awaitHeader(1, 2, 3)
	must(t, n.Stop(0))
	n.allow(nil)
	n.disks[0].rewrite(t, ".bodies", func(content []byte) []byte { return []byte(strings.ReplaceAll(string(content), "pay 1", "pay 9")) })
	n.start(0)
	n.eventually("it is blocked", func() bool { return n.Node(0).Status().Condition == node.Blocked })

	if seq, err := n.submit(0, lost, "key").Wait(n.ctx); seq != 1 || err != nil {
		t.Fatalf("the retry gives seq %d, %v%s", seq, err, n.describe())
	}
	n.send(0, "new")
	n.wantStream(0, lost, "new")
	n.wantNoBlame()
}
