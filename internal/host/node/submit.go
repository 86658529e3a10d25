package node

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// MaxKeyBytes bounds a retry key.
const MaxKeyBytes = 1024

// The reasons for which a message is refused.
var (
	ErrTooLarge  = errors.New("the message is too large")
	ErrInvalid   = errors.New("the message is invalid")
	ErrKeyReused = errors.New("the key was used for another message; send this one with a new key")
	ErrConvicted = errors.New("this member is convicted, and the others no longer take its messages; send through another member")

	errSuperseded = errors.New("the message was not delivered: the cluster kept an earlier broadcast of this member, which its store had forgotten")
)

// Pending is a message on its way.
type Pending struct {
	batch *batch
	index int
}

// Wait returns the message's seq once this node has durably delivered it.
func (p Pending) Wait(ctx context.Context) (seq uint64, err error) {
	select {
	case <-p.batch.done:
	case <-ctx.Done():
		select {
		case <-p.batch.done: // an outcome beats a timeout
		default:
			return 0, ctx.Err()
		}
	}
	if p.batch.err != nil {
		return 0, p.batch.err
	}
	return p.batch.firstSeq + uint64(p.index), nil
}

// Submit queues a copy of a message, and waits while the queue is full. A key
// that is not empty makes a repeat of the call return the first one's outcome.
func (n *Node) Submit(ctx context.Context, topic string, data []byte, key string) (Pending, error) {
	return n.submit(ctx, topic, data, key, n.Cluster().MaxMessageBytes)
}

// SubmitOwed is Submit up to the highest limit that the cluster has ever had.
func (n *Node) SubmitOwed(ctx context.Context, topic string, data []byte) (Pending, error) {
	return n.submit(ctx, topic, data, "", n.Latest().MessageCeiling())
}

func (n *Node) submit(ctx context.Context, topic string, data []byte, key string, limit int) (Pending, error) {
	if err := validate(topic, data, key, limit); err != nil {
		return Pending{}, err
	}
	var retry *retryKey
	if key != "" {
		retry = &retryKey{key: sha256.Sum256([]byte(key)), content: contentHash(topic, data)}
	}
	for {
		if err := ctx.Err(); err != nil {
			return Pending{}, err
		}
		pending, room, err := n.trySubmit(topic, data, retry)
		if room == nil {
			return pending, err
		}
		select {
		case <-room:
		case <-ctx.Done():
		}
	}
}

func validate(topic string, data []byte, key string, limit int) error {
	switch {
	case len(data) > limit:
		return fmt.Errorf("%w: it has %d bytes, and this cluster allows %d; split it", ErrTooLarge, len(data), limit)
	case !wire.ValidTopic(topic):
		return fmt.Errorf("%w: a topic must be UTF-8 text of at most %d bytes", ErrInvalid, wire.MaxTopicBytes)
	case len(key) > MaxKeyBytes:
		return fmt.Errorf("%w: its key has %d bytes, and the limit is %d", ErrInvalid, len(key), MaxKeyBytes)
	}
	return nil
}

type retryKey struct{ key, content wire.Digest }

func contentHash(topic string, data []byte) (content wire.Digest) {
	hash := sha256.New()
	hash.Write(wire.AppendBytes(nil, []byte(topic)))
	hash.Write(data)
	hash.Sum(content[:0])
	return content
}

// trySubmit returns a channel to wait on, if the queue is full.
func (n *Node) trySubmit(topic string, data []byte, retry *retryKey) (_ Pending, room <-chan struct{}, _ error) {
	q := &n.queue
	q.mutex.Lock()
	defer q.mutex.Unlock()
	// A refusal sends the caller to another member, so a retry gets its outcome first,
	// for as long as the store is open.
	if retry != nil && (q.refusal == nil || n.context.Err() == nil) {
		if first, found, err := n.findFirst(topic, data, retry); found || err != nil {
			return first, nil, err
		}
	}
	if q.refusal != nil {
		return Pending{}, nil, q.refusal
	}
	if q.bytes >= maxQueuedBytes {
		if q.room == nil {
			q.room = make(chan struct{})
		}
		return Pending{}, q.room, nil
	}
	pending, news := q.add(topic, data, n.options.BatchLimit)
	if retry != nil {
		q.addKey(retry.key, retry.content, pending)
	}
	if news {
		n.poke()
	}
	return pending, nil, nil
}

// findFirst looks for an earlier message with the same key, in memory and then
// in the store. The queue is locked.
func (n *Node) findFirst(topic string, data []byte, retry *retryKey) (_ Pending, found bool, _ error) {
	if first, found := n.queue.keys[retry.key]; found {
		if first.content != retry.content {
			return Pending{}, true, ErrKeyReused
		}
		return first.pending, true, nil
	}
	stored, found, err := archive.FindRetry(n.store, retry.key)
	if !found {
		return Pending{}, false, n.readFailed(err)
	}
	if archive.IsPruned(n.store, n.self, stored.Number) && n.queue.open[stored.Number] == nil {
		return Pending{}, false, nil // the key has expired with its message
	}
	if stored.Content != retry.content {
		return Pending{}, true, ErrKeyReused
	}
	b, err := n.batchOf(stored)
	if b == nil {
		return Pending{}, false, err
	}
	if stored.Index == 0 && n.queue.open[stored.Number] == b && b.spare == nil {
		b.spare = new(wire.Batch)
		b.spare.Add(topic, data)
		n.poke()
	}
	return Pending{batch: b, index: stored.Index}, true, nil
}

// batchOf returns the batch that tells a stored message's outcome, or nil if
// that message can never be delivered, or the queue has ended.
func (n *Node) batchOf(stored archive.Retry) (*batch, error) {
	if b := n.queue.open[stored.Number]; b != nil {
		return b, nil
	}
	entry, logged, err := archive.Instance(n.store, n.self, stored.Number)
	proposed := stored.Digest
	if logged && err == nil {
		proposed, err = archive.Proposed(n.store, entry)
	}
	if err != nil || proposed != stored.Digest {
		return nil, n.readFailed(err)
	}
	b := &batch{done: make(chan struct{}), firstSeq: entry.FirstSeq}
	switch {
	case logged && entry.Cursor <= n.delivered():
		close(b.done)
	case n.queue.ended:
		return nil, nil
	default:
		// It was proposed before a restart, and the flusher has yet to report it.
		n.queue.track(b, stored.Number, stored.Digest)
	}
	return b, nil
}
