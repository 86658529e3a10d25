package witnesscast

import (
	"context"
	"iter"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/position"
)

// Position is each source's last seq, as one token of ASCII text. Unlike a [Cursor]
// it means the same at every member, in every epoch and after a restore. The empty
// Position is the start of the log.
type Position string

// ErrBadPosition refuses a position that is damaged, or of another cluster.
var ErrBadPosition = position.ErrBad

// PositionAt is the position of a reader that has come to one of this node's
// cursors. With [Node.Cursor], it is the present end of the log.
func (n *Node) PositionAt(cursor Cursor) (Position, error) {
	p, err := n.inner.PositionAt(uint64(cursor))
	if err != nil {
		return "", err
	}
	return Position(p.String()), nil
}

// Reader reads a node's log by position. It is for one goroutine.
type Reader struct {
	node   *Node
	topics []string
	start  Position
	// seen is nil until the first read.
	seen *position.Position
}

// Read makes a reader of the messages after a position, which may be another
// member's. If topics are given, it passes over messages with any other.
func (n *Node) Read(after Position, topics ...string) *Reader {
	return &Reader{node: n, topics: slices.Clone(topics), start: after}
}

// Deliveries is [Node.Deliveries] from the reader's position on, so a second call
// goes on where the first broke off. It may also end with ErrBadPosition.
func (r *Reader) Deliveries(ctx context.Context) iter.Seq2[Delivery, error] {
	return func(yield func(Delivery, error) bool) {
		cursor, err := r.seek()
		if err != nil {
			yield(Delivery{}, err)
			return
		}
		for inner, err := range r.node.inner.Leaping(ctx, cursor, r.seen) {
			if err != nil {
				yield(Delivery{}, err)
				return
			}
			d := r.node.delivery(inner)
			if r.seen.Pass(d.Source, d.Seq) && (len(r.topics) == 0 || slices.Contains(r.topics, d.Topic)) && !yield(d, nil) {
				return
			}
		}
	}
}

func (r *Reader) seek() (cursor uint64, err error) {
	if r.seen == nil {
		if r.seen, err = position.Parse(string(r.start)); err != nil {
			return 0, err
		}
	}
	return r.node.inner.Seek(r.seen)
}

// Position lies just past the last delivery that was yielded, the one at hand
// included. Store it together with that delivery's effects.
func (r *Reader) Position() Position {
	if r.seen == nil {
		return r.start
	}
	return Position(r.seen.String())
}
