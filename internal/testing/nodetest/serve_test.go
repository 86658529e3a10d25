package nodetest

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// A name in DIGESTS is a vote: f+1 of them deliver.
func TestDigestsWaitForTheDisk(t *testing.T) {
	t.Parallel()
	n := newNet(t, 4, cluster.Bracha)
	n.start(0)
	var syncing, named atomic.Bool
	source := n.puppet(3, func(_ *puppet, _ int, m wire.Message) {
		if m.Kind == wire.KindDigests && len(m.Digests) > 0 {
			if named.Store(true); syncing.Load() {
				t.Error("it named an instance that was not on disk")
			}
		}
	})
	notify := source.notify(n.Cluster.ID(), 1, "pay Alice")
	source.tell(0, notify)
	n.puppet(2, nil).tell(0, vote(wire.KindFallbackReady, notify))

	// The next write is the delivery. The member is asked while that is synced.
	n.disks[0].beforeSync.Store(new(sync.OnceFunc(func() {
		syncing.Store(true)
		defer syncing.Store(false)
		for range 10 {
			source.send(0, wire.Message{Kind: wire.KindAskDigests, Source: 3, Number: 1})
			time.Sleep(10 * time.Millisecond)
		}
	})))
	source.send(0, vote(wire.KindFallbackReady, notify))
	n.eventually("it names the instance", named.Load)
}
