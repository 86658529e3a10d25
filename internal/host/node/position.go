package node

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/position"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// A reader seeks anew once it has passed over about as much as a seek costs: so
// many bytes for each source, with a message counted as its data and its overhead.
const (
	seekBytes       = 16 << 10
	messageOverhead = 256
)

// PositionAt is the position of a reader that has come to a cursor.
func (n *Node) PositionAt(cursor uint64) (*position.Position, error) {
	place, err := n.placeOf(cursor)
	if err != nil {
		return nil, err
	}
	p, latest := new(position.Position), n.Latest()
	for source, member := range latest.Members {
		seq, err := archive.SeqAt(n.store, wire.MemberID(source), place)
		if err != nil {
			return nil, n.readFailed(err)
		}
		p.Pass(member.Name, seq)
	}
	if err := n.checkKept(place); err != nil {
		return nil, err
	}
	return p, p.Bind(latest.ID())
}

// Seek finds the last cursor up to which the log holds only what is behind a
// position. It takes one binary search for each source.
func (n *Node) Seek(p *position.Position) (cursor uint64, _ error) {
	place := n.delivered() // first, so that Latest names each source up to there
	latest := n.Latest()
	if err := p.Bind(latest.ID()); err != nil {
		return 0, err
	}
	for source, member := range latest.Members {
		next := p.Seq(member.Name) + 1
		entry, found, err := archive.Holding(n.store, wire.MemberID(source), next)
		if err != nil {
			return 0, n.readFailed(err)
		}
		if found {
			place = min(place, entry.Before(next))
		}
	}
	return n.cursorAt(place), nil
}

// Leaping is Deliveries for a reader that has seen all behind a position, and
// moves that as it goes. Another member may have mixed the sources so that those
// lie all over this log. It leaps over long runs of them, but for a run's last one.
func (n *Node) Leaping(ctx context.Context, after uint64, seen *position.Position) iter.Seq2[Delivery, error] {
	return func(yield func(Delivery, error) bool) {
		for cursor, more := after, true; more; {
			cursor, more = n.readUntilLeap(ctx, cursor, seen, yield)
		}
	}
}

func (n *Node) readUntilLeap(ctx context.Context, cursor uint64, seen *position.Position, yield func(Delivery, error) bool) (next uint64, more bool) {
	wasted := 0
	for d, err := range n.Deliveries(ctx, cursor) {
		if errors.Is(err, ErrPruned) { // which does no harm, if the reader has seen it all
			if end, failure := n.Seek(seen); failure == nil && end > cursor {
				return end, true
			}
		}
		if wasted += messageOverhead + len(d.Data); d.Seq > seen.Seq(n.NameOf(d.Source)) {
			wasted = 0
		}
		if cursor = d.Cursor; !yield(d, err) || err != nil {
			return 0, false
		}
		if wasted >= seekBytes*n.Latest().Slots() {
			// If the seek fails, so will the read.
			if end, err := n.Seek(seen); err == nil && end > cursor+1 {
				return end - 1, true
			}
			wasted = 0
		}
	}
	return 0, false
}

// Span visits one source's messages after a seq and up to the last. If the node
// does not have them all, it visits none, and the error is ErrNotFound.
func (n *Node) Span(ctx context.Context, source int, after, last uint64, visit func(Delivery)) error {
	final, found, err := archive.Holding(n.store, wire.MemberID(source), last)
	if err != nil {
		return n.readFailed(err)
	}
	if !found || final.Cursor > n.delivered() {
		return ErrNotFound
	}
	first, _, err := archive.Holding(n.store, wire.MemberID(source), min(after+1, last))
	if err != nil {
		return n.readFailed(err)
	}
	for number := first.Header.Number; after < last; number++ {
		entry, found, err := archive.Instance(n.store, wire.MemberID(source), number)
		if !found && archive.IsPruned(n.store, wire.MemberID(source), number) {
			err = archive.ErrPruned
		} else if err == nil && !found {
			err = fmt.Errorf("%w: a delivered instance is missing", archive.ErrDamaged)
		}
		if err != nil {
			return n.readFailed(err)
		}
		messages, err := n.messages(ctx, entry, entry.Before(after+1))
		if err != nil {
			return err
		}
		for d := range messages {
			if visit(d); d.Seq == last {
				return nil
			}
			after = d.Seq
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}
