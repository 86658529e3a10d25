package witnesscast_test

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/wcasttest"
)

// tally counts each source's messages, in memory alone.
type tally struct {
	counts map[string]int
	loads  int
}

// run follows a node from the start until it has so many messages.
func (s *tally) run(ctx context.Context, node *witnesscast.Node, total int) error {
	app, err := node.Application("tally/1")
	if err != nil {
		return err
	}
	s.counts = map[string]int{}
	load := func(_ witnesscast.Event, state io.Reader) error {
		s.counts, s.loads = nil, s.loads+1
		return json.NewDecoder(state).Decode(&s.counts)
	}
	for event, err := range app.Follow(ctx, 0, load) {
		if err == nil && event.Cut != nil {
			err = app.Save(ctx, event, func(w io.Writer) error { return json.NewEncoder(w).Encode(s.counts) })
		} else if err == nil {
			s.counts[event.Source]++
		}
		if err != nil || s.counts["m0"] == total {
			return err
		}
	}
	return nil
}

func TestAnApplicationHoldsBackPruningAndReachesANewcomer(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	c, sent := wcasttest.New(t, wcasttest.Options{Members: 2, RetainBytes: 64 << 10}), 0
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	sendUntil := func(done func() bool) {
		for ; !done(); sent++ {
			_, err := c.Node(0).Broadcast(ctx, witnesscast.Message{Data: make([]byte, 8<<10)})
			check(err)
		}
	}
	_, err := c.Node(0).Application("tally/1")
	check(err)
	sendUntil(func() bool {
		return c.Node(1).Oldest() > 0 && slices.Equal(c.Node(0).Status().Retention.HeldBy, []string{"tally/1"})
	})
	if _, err := c.Node(1).Get(witnesscast.ID{Source: "m0", Seq: 1}); !errors.Is(err, witnesscast.ErrPruned) || c.Node(0).Oldest() > 0 {
		t.Fatalf("m1 gives %v, and m0 has pruned up to %d", err, c.Node(0).Oldest())
	}

	var first, again, newcomer tally
	check(first.run(ctx, c.Node(0), sent))
	sendUntil(func() bool { return c.Node(0).Oldest() > 0 })
	late := c.Node(c.Add())
	check(late.AwaitReady(ctx))
	goal := sent + 1
	sendUntil(func() bool { return sent == goal })
	check(again.run(ctx, c.Node(0), sent))
	check(newcomer.run(ctx, late, sent))
	if first.loads != 0 || again.loads != 1 || newcomer.loads == 0 || !maps.Equal(again.counts, newcomer.counts) {
		t.Errorf("the three runs gave %v, %v and %v", first, again, newcomer)
	}
	if status := late.Status(); status.FirstCursor <= 1 || len(status.Warnings) > 0 {
		t.Errorf("the newcomer has %+v", status)
	}
}
