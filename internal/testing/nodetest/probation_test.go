package nodetest

import (
	"slices"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// With k ≤ f safety rests on where the witnesses are. So a new key must wait for the walk
// to mix, and only a change that voids secrets may cost the others their trust in it.
func TestChangesWhereCommitteesAreCorruptible(t *testing.T) {
	t.Parallel()
	params, err := cluster.DefaultParams(5, 1, string(cluster.WBB))
	must(t, err)
	w := &params.Witnesses
	w.W, w.V, w.K, w.Dims, w.Side, w.Lanes, w.Histories = 4, 4, 1, 1, 3, 1, 1
	params.SecretInterval, params.RevealDelay = 0, 32 // so the load paces the walk, and no clock does
	n := newNetWith(t, 5, params)
	n.disks = append(n.disks, newDisk())
	n.startAll()
	l := &load{net: n}
	l.start(0, 1, 2, 3)
	n.eventually("the walk moves", func() bool { return n.Node(0).Status().Beacon.Steps > 0 })

	n.awaitSeat(5, n.bringIn(4, "m5"))
	n.send(4, "its secret outlives its key")
	n.awaitSeat(4, n.bringIn(3, "m4"))
	n.send(4, "by the new key")

	// Two keys at once leave too few holders. With no load, the walk is slow to mix again.
	l.stop()
	n.bringIn(1, "m4", "m5")
	n.eventually("the void secrets make a view stale", func() bool { return strings.Contains(n.Node(0).Status().Beacon.Stale, "not mixed") })
	l.start(0, 1, 2, 3)
	n.eventually("all views are fresh again", func() bool {
		return !slices.ContainsFunc(n.Running(), func(member int) bool {
			status := n.Node(member).Status()
			return status.Stale || status.Epoch < n.Cluster.Epoch
		})
	})
	l.verify()
}

// bringIn adds or re-keys members, and starts them. The committees' size must make up
// for the smaller pool. It returns how many steps the walk had taken before.
func (n *testnet) bringIn(witnesses int, names ...string) (steps uint64) {
	n.t.Helper()
	change := n.Cluster.NewChange()
	change.Params.Witnesses.W, change.Params.Witnesses.V = witnesses, witnesses
	for _, name := range names {
		card, err := n.Card(name)
		must(n.t, err)
		if _, known := n.Cluster.Index(name); known {
			change.Replace = append(change.Replace, card)
		} else {
			change.Add = append(change.Add, card)
		}
	}
	must(n.t, n.Sign(&change))
	steps = n.Node(0).Status().Beacon.Steps
	must(n.t, n.Apply(n.ctx, 0, change))
	must(n.t, n.StartAll())
	return steps
}

// awaitSeat watches the views until each is fresh, and has had the newcomer for a witness.
func (n *testnet) awaitSeat(newcomer int, stepsBefore uint64) {
	n.t.Helper()
	mixed, waiting := stepsBefore+n.Cluster.Plan(n.Cluster.Size()).MixingSecrets(), n.Running()
	n.eventually("the newcomer is a witness in all views", func() bool {
		for _, member := range n.Running() {
			status := n.Node(member).Status()
			view := status.Beacon
			if status.Epoch < n.Cluster.Epoch && member == newcomer {
				continue // it is still going through the past
			}
			// With a secret in each instance, a member that trails by a few is not level, and a
			// secret falls due before its holders' turns to open it. Both pass by themselves.
			if status.Stale && !strings.Contains(view.Stale, "level") && !strings.Contains(view.Stale, "still hidden") {
				n.t.Fatalf("member %d is stale in epoch %d: %s", member, status.Epoch, view.Stale)
			}
			if status.Epoch < n.Cluster.Epoch || !slices.Contains(view.Witnesses, wire.MemberID(newcomer)) {
				continue
			}
			if view.Steps < mixed {
				n.t.Fatalf("member %d has the newcomer for a witness at step %d, before %d", member, view.Steps, mixed)
			}
			waiting = slices.DeleteFunc(waiting, func(other int) bool { return other == member && !status.Stale })
		}
		return len(waiting) == 0
	})
}
