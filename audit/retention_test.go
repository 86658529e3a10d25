package audit

import (
	"errors"
	"os"
	"testing"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/wcasttest"
)

func TestLogsGoOnAcrossPruning(t *testing.T) {
	t.Parallel()
	s := newService(t, wcasttest.Options{Members: 4, RetainBytes: 64 << 10})
	s.spec = fragileSpec(2 * smallCheckpoint)
	s.start(0, 1, 2, 3)
	s.count(1, "hello")
	s.count(3, "hello")
	check(t, s.auditors[3].Close())
	s.Stop(3)
	s.count(1, "m3 m2 hello")
	for _, n := range s.Nodes() {
		for end := n.Cursor(); n.Oldest() < end; {
			must(s.Node(0).Broadcast(s.ctx, witnesscast.Message{Data: make([]byte, 16<<10)}))
		}
	}

	// One has slept, one is new, and one has lost its directory.
	s.start(3)
	newcomer := s.grow()
	check(t, s.auditors[1].Close())
	check(t, os.RemoveAll(s.dir(1)))
	s.start(1)
	s.until(2, func(g *registry) bool { return g.streams[2].segments > 0 })
	if own, slept := s.count(1, "hello"), s.count(3, "hello"); own != "3" || slept != "3" {
		t.Errorf("m1 has taken %s inputs, and m3 %s", own, slept)
	}
	s.quiet(1, 0, 2, 3, newcomer)
	for _, err := range s.auditors[newcomer].Segments(s.ctx, "m1", 0) {
		if !errors.Is(err, witnesscast.ErrPruned) {
			t.Fatalf("a pruned segment gives %v", err)
		}
	}
	for segment, err := range s.auditors[newcomer].Segments(s.ctx, "m1", must(s.auditors[newcomer].Oldest(s.ctx, "m1"))) {
		if check(t, err); segment.Number != 3 {
			t.Errorf("the oldest is segment %d", segment.Number)
		}
		break
	}
}
