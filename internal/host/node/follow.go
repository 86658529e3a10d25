package node

import (
	"context"
	"iter"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Event is a message in the log or, if Cut is set, the start of that epoch. A cut
// has the Cursor of the message before it.
type Event struct {
	Delivery
	Cut *cluster.Cluster
}

// Follow is Deliveries with each cut at its place. The cuts that lie right after the
// cursor come first, since a cursor cannot tell whether its reader has had them.
// Those before the floor are left out.
func (n *Node) Follow(ctx context.Context, after uint64) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		if err := n.followEpochs(ctx, after, func(e Event) bool { return yield(e, nil) }); err != nil {
			yield(Event{}, err)
		}
	}
}

func (n *Node) followEpochs(ctx context.Context, after uint64, visit func(Event) bool) error {
	place, err := n.placeOf(after)
	if err != nil {
		return err
	}
	var epoch wire.Epoch
	if place > 0 {
		epoch = epochAfter(n.epochs.known.Load().Starts, place-1)
	}
	cutsUpTo := func(m *engine.Membership) bool {
		if place < m.Floor.Messages {
			return true // the next read says so
		}
		for ; int(epoch)+1 < len(m.Starts) && m.Starts[epoch+1] <= place; epoch++ {
			if epoch+1 >= m.Floor.Epoch && !visit(Event{Delivery: Delivery{Cursor: n.cursorAt(place), Epoch: epoch + 1}, Cut: m.Chain.At(epoch + 1)}) {
				return false
			}
		}
		return true
	}
	for {
		now := n.epochs.entered.Load()
		if !cutsUpTo(now.Membership) {
			return nil
		}
		entries, err := n.awaitEntries(ctx, place, now.outdated)
		if err != nil {
			return err
		}
		for _, entry := range entries {
			if !cutsUpTo(n.epochs.known.Load()) {
				return nil
			}
			messages, err := n.messages(ctx, entry, place)
			if err != nil {
				return err
			}
			for d := range messages {
				if err := ctx.Err(); err != nil {
					return err
				}
				if !visit(Event{Delivery: d}) {
					return nil
				}
			}
			place = entry.Cursor
		}
	}
}
