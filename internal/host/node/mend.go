package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/store"
)

const (
	// mendBatch is how many lost bodies one peer is asked for at a time.
	mendBatch = 16
	// mendPatience is how long that peer may bring nothing before the next is asked.
	mendPatience = 500 * time.Millisecond
	mendPoll     = 10 * time.Millisecond
	// getPatience is how long Get waits for a lost body.
	getPatience = 5 * time.Second
)

// StoreUsage is what the member's store asks of its disk.
func (n *Node) StoreUsage() store.Usage { return n.store.Usage() }

// watchStore starts the work that keeps the store sound. It returns after a first
// look at the files, so that plain damage never passes for readiness.
func (n *Node) watchStore() (awaitLook func()) {
	looked := make(chan struct{})
	n.workers.Go(func() { n.fail(n.store.Scrub(n.context, func() { close(looked) })) })
	n.workers.Go(n.fetchLostBodies)
	return func() {
		select {
		case <-looked:
		case <-n.Done():
		}
	}
}

// fetchLostBodies goes round the lost bodies. It asks the peer that has taken the
// least time so far, so one that is slow on purpose wastes only its own share.
func (n *Node) fetchLostBodies() {
	var after []byte
	spent := map[int]time.Duration{}
	for damaged := false; n.context.Err() == nil; {
		if n.store.LostBodies() == 0 {
			if damaged {
				n.logger.Info("all damaged bodies are mended; check the disk")
			}
			damaged = false
			clear(spent)
			n.pause(n.context, mendPatience)
			continue
		}
		damaged = true
		keys, err := n.store.Lost(after, mendBatch)
		if n.fail(err); len(keys) < mendBatch {
			after = nil
		} else {
			after = keys[len(keys)-1]
		}
		began := time.Now()
		peer, found := n.leastUsed(spent)
		if !found || len(keys) == 0 || !n.fetchFrom(peer, keys) {
			n.pause(n.context, mendPoll)
		}
		if found {
			spent[peer] += time.Since(began)
		}
	}
}

// leastUsed picks among the peers that are linked. The others save up no time meanwhile.
func (n *Node) leastUsed(spent map[int]time.Duration) (best int, found bool) {
	for peer := range *n.links.Load() {
		if n.mesh.Linked(peer) && (!found || spent[peer] < spent[best]) {
			best, found = peer, true
		}
	}
	for peer := range *n.links.Load() {
		spent[peer] = max(spent[peer], spent[best])
	}
	return best, found
}

func (n *Node) fetchFrom(peer int, keys [][]byte) (brought bool) {
	lost, asked := n.store.LostBodies(), 0
	for _, key := range keys {
		if request, isBody := n.askFor(key); isBody && (n.options.Intercept == nil || n.options.Intercept(peer, request)) {
			if head, tail := request.Encode(nil); n.mesh.Queue(peer, head, tail) {
				asked++
			}
		}
	}
	n.mesh.Flush()
	for began, goal := time.Now(), lost-asked; lost > goal && time.Since(began) < mendPatience && n.pause(n.context, mendPoll); {
		if now := n.store.LostBodies(); now < lost {
			lost, began = now, time.Now()
		}
		brought = lost <= goal
	}
	return brought
}

// askFor is the request for a lost body, in the epoch that signed it.
func (n *Node) askFor(key []byte) (request wire.Message, isBody bool) {
	request, isBody = archive.AskFor(key)
	if m := n.Membership(); isBody && m.Current != nil {
		request.Epoch = m.Chain.Until(m.Current.Epoch).EpochOf(request.Source, request.Number).Epoch
	}
	return request, isBody
}

// mend stores a checked body, if it is one that was lost. Its key holds its
// digest, so it is the right one whoever sent it.
func (n *Node) mend(m wire.Message) {
	if m.Kind != wire.KindBody || n.store.LostBodies() == 0 {
		return
	}
	commit, mended, err := n.store.Mend(archive.KeyOf(&m), m.Body)
	if mended {
		err = commit.Wait()
	}
	n.fail(err)
}

// body reads an entry's body. If that is lost, it waits until it is mended.
func (n *Node) body(ctx context.Context, entry archive.Entry) ([]byte, error) {
	for {
		n.readers <- struct{}{}
		body, err := archive.Body(n.store, entry.Header, entry.Digest)
		<-n.readers
		if err != nil && archive.IsPruned(n.store, entry.Header.Source, entry.Header.Number) {
			return nil, n.pruned()
		}
		if !errors.Is(err, kv.ErrLost) {
			return body, n.readFailed(err)
		}
		if n.pause(ctx, 10*mendPoll) {
			continue
		}
		if ctx.Err() == nil {
			return nil, n.stopped()
		}
		return nil, fmt.Errorf("%w: %w, and no peer has sent it yet: %w", ErrNotReady, err, ctx.Err())
	}
}

// pause reports false if ctx ends or the node stops first.
func (n *Node) pause(ctx context.Context, duration time.Duration) bool {
	select {
	case <-time.After(duration):
		return true
	case <-ctx.Done():
	case <-n.Done():
	}
	return false
}
