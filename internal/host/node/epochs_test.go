package node

import (
	"context"
	"errors"
	"log/slog"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Peers hang up on a replaced key at once, so it may stop without having the cut.
func TestLeaverSendsNoCallerElsewhereWithAMessageThatIsInTheCut(t *testing.T) {
	c, _, err := cluster.Synthetic(5, cluster.Params{Faults: 1, Protocol: cluster.Bracha}, 1)
	if err != nil {
		t.Fatal(err)
	}
	cert := &cluster.Certificate{Decision: cluster.Decision{EndsID: c.EpochID(), Change: c.NewChange(), Cut: make(cluster.Cut, 5)}}
	cert.Change.Remove, cert.Cut[0].Length = []cluster.Removal{{Name: "m0", Heir: "m1"}}, 1
	next, err := c.After(&cert.Decision)
	if err != nil {
		t.Fatal(err)
	}
	n := &Node{logger: slog.New(slog.DiscardHandler)}
	n.context, n.stop = context.WithCancelCause(t.Context())
	kept, dropped := &batch{done: make(chan struct{})}, &batch{done: make(chan struct{})}
	n.queue.track(kept, 1, wire.Digest{1})
	n.queue.track(dropped, 2, wire.Digest{2})

	n.leave(&engine.Membership{Chain: cluster.NewChain(c).With(cert, next), Latest: next, Current: c, Leaving: true, Left: true})
	n.queue.refuse(n.stopped())
	if kept.err == nil || errors.Is(kept.err, ErrLeft) {
		t.Errorf("the message that the others deliver gives: %v", kept.err)
	}
	if !errors.Is(dropped.err, ErrLeft) {
		t.Errorf("the message that missed the cut gives: %v", dropped.err)
	}
}
