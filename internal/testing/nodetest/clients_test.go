package nodetest

import (
	"errors"
	"iter"
	"strconv"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

func TestLargestMessageAndOneByteMore(t *testing.T) {
	eachProtocol(t, func(t *testing.T, n *testnet) {
		n.start(1, 2, 3)
		largest := strings.Repeat("x", n.Cluster.MaxMessageBytes)
		if _, err := n.Node(1).Submit(n.ctx, "", []byte(largest+"x"), ""); !errors.Is(err, node.ErrTooLarge) {
			t.Errorf("one byte more gives %v", err)
		}
		pending, err := n.Node(1).Submit(n.ctx, strings.Repeat("t", 255), []byte(largest), "")
		must(t, err)
		if seq := n.wait(pending); seq != 1 {
			t.Errorf("the largest message got seq %d", seq)
		}
		n.start(0) // it must fit catch-up's frames too
		n.wantStream(1, largest)
		n.wantNoBlame()
	})
}

func TestStalledWatcherHoldsNobodyUpAndResumes(t *testing.T) {
	t.Parallel()
	const burst = 10_000
	n := newNet(t, 4, cluster.Bracha)
	n.startAll()
	watch := func(after uint64) func(until uint64) {
		next, stop := iter.Pull2(n.Node(1).Deliveries(n.ctx, after))
		t.Cleanup(stop)
		return func(until uint64) {
			for ; after < until; after++ {
				if d, err, _ := next(); err != nil || d.Cursor != after+1 || string(d.Data) != strconv.FormatUint(after, 10) {
					t.Fatalf("after %d came %+v, %v", after, d, err)
				}
			}
		}
	}
	stalled, lively := watch(0), watch(0)
	n.send(0, "0")
	stalled(1)
	for i := 1; i < burst; i++ {
		n.submit(0, strconv.Itoa(i), "")
	}
	lively(burst)
	stalled(burst / 3)

	// The member stops with both attached, and one resumes inside a batch.
	must(t, n.Stop(1))
	n.start(1)
	watch(burst / 3)(burst)
}
