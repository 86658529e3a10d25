package nodetest

import (
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/change"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
)

func TestARivalIsNamedWhileItsCertificateIsBeingSynced(t *testing.T) {
	t.Parallel()
	n := newNet(t, 4, cluster.Bracha)
	n.startAll()
	winner, loser := n.Cluster.NewChange(), n.Cluster.NewChange()
	winner.Params.Window++
	loser.Params.Window += 2
	must(t, n.Sign(&winner))
	must(t, n.Sign(&loser))
	file, err := clusterfile.NewChange(n.Cluster, loser)
	must(t, err)
	n.disks[3].beforeSync.Store(new(func() { time.Sleep(200 * time.Millisecond) }))
	must(t, n.Node(0).SubmitChange(winner))
	n.eventually("m3's engine is in epoch 1", func() bool { return n.Node(3).Status().Epoch == 1 })
	if _, err := change.Apply(n.ctx, n.Node(3), file, false); err == nil || !strings.Contains(err.Error(), "a rival change") {
		t.Errorf("got %v", err)
	}
}
