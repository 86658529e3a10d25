package nodetest

import (
	"errors"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

// ErrLeft tells the caller to send through another member.
func TestLeaverAnswersARetryOfWhatItHasDelivered(t *testing.T) {
	t.Parallel()
	n := newNet(t, 2, cluster.Bracha)
	n.startAll()
	leaver := n.Node(1)
	seq := n.wait(n.submit(1, "once", "key"))

	// The newcomer never starts, so the leaver goes on serving.
	change := n.Cluster.NewChange()
	card, err := n.Card("m2")
	must(t, err)
	change.Add, change.Remove = []cluster.Card{card}, []cluster.Removal{{Name: "m1", Heir: "m0"}}
	must(t, n.Sign(&change))
	must(t, leaver.SubmitChange(change))
	_, err = leaver.AwaitMembership(n.ctx, func(m *engine.Membership) bool { return m.Current.Epoch == 1 })
	must(t, err)

	if again := n.wait(n.submit(1, "once", "key")); again != seq {
		t.Errorf("the retry has seq %d, and the message %d", again, seq)
	}
	if _, err := leaver.Submit(n.ctx, "", []byte("new"), "another key"); !errors.Is(err, node.ErrLeft) {
		t.Errorf("a new message gives: %v", err)
	}
}
