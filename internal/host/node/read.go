package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"sync"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/evidence"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// entriesPerRead is how many instances a reader looks up at once. It holds one
// body at a time.
const entriesPerRead = 64

// MaxReaders is how many of the log's readers are at the disk at once. Each has a
// file open there.
const MaxReaders = 16

// The reasons for which a read fails.
var (
	ErrNotFound  = errors.New("this node has not delivered that message")
	ErrBadCursor = errors.New("the cursor is not in this node's log")
)

// Delivery is a message in the log.
type Delivery struct {
	Cursor    uint64
	Source    int
	Seq       uint64
	Topic     string
	Data      []byte
	Witnessed bool
	// Epoch is the one that delivered it.
	Epoch wire.Epoch
}

// tail is the durable end of the log. The store shows writes before they are
// synced, and readers must not pass it.
type tail struct {
	mutex  sync.Mutex
	cursor uint64
	// moved is closed, and cleared, when the cursor moves.
	moved chan struct{}
}

func (t *tail) advance(cursor uint64) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if cursor > t.cursor && t.moved != nil {
		close(t.moved)
		t.moved = nil
	}
	t.cursor = max(t.cursor, cursor)
}

// past returns the cursor, and a channel to wait on if it is not past after.
func (t *tail) past(after uint64) (uint64, <-chan struct{}) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if t.cursor > after {
		return t.cursor, nil
	}
	if t.moved == nil {
		t.moved = make(chan struct{})
	}
	return t.cursor, t.moved
}

// Deliveries yields the messages after a cursor, and then each new one. It ends
// with an error. Readers pull from the store, so a slow one costs the node nothing.
func (n *Node) Deliveries(ctx context.Context, after uint64) iter.Seq2[Delivery, error] {
	return func(yield func(Delivery, error) bool) {
		for e, err := range n.Follow(ctx, after) {
			if e.Cut == nil && !yield(e.Delivery, err) {
				return
			}
		}
	}
}

// awaitEntries returns the next durable entries after cursor, once there are any,
// or none if wake is closed first.
func (n *Node) awaitEntries(ctx context.Context, cursor uint64, wake <-chan struct{}) ([]archive.Entry, error) {
	end, moved := n.tail.past(cursor)
	for ; moved != nil; end, moved = n.tail.past(cursor) {
		select {
		case <-moved:
		case <-wake:
			return nil, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-n.Done():
			return nil, n.stopped()
		}
	}
	entries, err := archive.After(n.store, cursor, entriesPerRead)
	if err != nil {
		return nil, n.readFailed(err)
	}
	for i, entry := range entries {
		if entry.Cursor > end {
			entries = entries[:i]
			break
		}
		if entry.Cursor-uint64(entry.Count) > cursor {
			entries = nil
			break
		}
		cursor = entry.Cursor
	}
	if len(entries) == 0 {
		if err := n.checkKept(cursor); err != nil {
			return nil, err
		}
		return nil, n.readFailed(fmt.Errorf("%w: the log has a gap", archive.ErrDamaged))
	}
	return entries, nil
}

// messages yields those of an entry's messages that come after a place in the log.
func (n *Node) messages(ctx context.Context, entry archive.Entry, after uint64) (iter.Seq[Delivery], error) {
	body, err := n.body(ctx, entry)
	if err != nil {
		return nil, err
	}
	return func(yield func(Delivery) bool) {
		d := Delivery{Cursor: n.cursorBase + entry.Cursor - uint64(entry.Count), Source: int(entry.Header.Source), Seq: entry.FirstSeq - 1, Witnessed: entry.Witnessed}
		d.Epoch = epochAfter(n.epochs.known.Load().Starts, entry.Cursor-1)
		for topic, data := range wire.Messages(body) {
			d.Cursor++
			d.Seq++
			if d.Cursor <= n.cursorBase+after {
				continue
			}
			if d.Topic != string(topic) {
				d.Topic = string(topic)
			}
			d.Data = bytes.Clone(data) // so that keeping one message does not pin its batch
			if !yield(d) {
				return
			}
		}
	}, nil
}

// Get returns one delivered message. If the node lacks it and is not ready, the
// error is ErrNotReady as well as ErrNotFound.
func (n *Node) Get(source int, seq uint64) (Delivery, error) {
	d, err := n.get(source, seq)
	if !errors.Is(err, ErrNotFound) {
		return d, err
	}
	// Only a look that follows the verdict is covered by it.
	doubt := n.Ready()
	if d, err = n.get(source, seq); doubt != nil && errors.Is(err, ErrNotFound) {
		err = fmt.Errorf("%w, but others may have: %w", err, doubt)
	}
	return d, err
}

func (n *Node) get(source int, seq uint64) (Delivery, error) {
	entry, found, err := archive.Holding(n.store, wire.MemberID(source), seq)
	if err != nil {
		return Delivery{}, n.readFailed(err)
	}
	if !found || entry.Cursor > n.delivered() {
		return Delivery{}, ErrNotFound
	}
	ctx, cancel := context.WithTimeout(context.Background(), getPatience)
	defer cancel()
	messages, err := n.messages(ctx, entry, entry.Before(seq))
	if err != nil {
		return Delivery{}, err
	}
	for d := range messages {
		return d, nil
	}
	return Delivery{}, n.readFailed(fmt.Errorf("%w: a batch is shorter than its record says", archive.ErrDamaged))
}

// Evidence returns the proofs of cheating that this node holds, and each in the form
// that others can check.
func (n *Node) Evidence() (_ []evidence.Evidence, dossiers [][]byte, _ error) {
	stored, dossiers, err := evidence.Exports(n.store, n.Membership().Chain, 0, math.MaxInt)
	return stored, dossiers, n.readFailed(err)
}

// readFailed stops the node over a failed read, and returns the caller's error.
// A read of what is pruned is no failure of the node's.
func (n *Node) readFailed(err error) error {
	if err == nil {
		return nil
	}
	if errors.Is(err, archive.ErrPruned) {
		return n.pruned()
	}
	n.fail(err)
	return n.stopped()
}
