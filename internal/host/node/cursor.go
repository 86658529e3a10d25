package node

import (
	"fmt"
	"math/rand/v2"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/kv"
)

// A cursor is a place in the log plus a base, which is zero until the store is
// replaced. Then it is drawn at random, since an empty store cannot know the bases
// before it. Every cursor stays below 2⁵³, which any reader of JSON can hold.
const (
	lowestBase = 1 << 48
	baseRange  = 1<<53 - 2*lowestBase
)

func (n *Node) loadCursorBase() error {
	base, err := archive.FindCursorBase(n.store)
	if n.cursorBase = uint64(base); base != archive.UndrawnBase {
		return err
	}
	n.cursorBase = lowestBase + rand.Uint64N(baseRange)
	commit, err := n.store.Apply([]kv.Write{archive.CursorBase(n.cursorBase).Write()})
	if err != nil {
		return err
	}
	return commit.Wait()
}

// Cursor is that of the last message that is durably delivered, or zero.
func (n *Node) Cursor() uint64 { return n.cursorAt(n.delivered()) }

// CursorOf is the cursor that the log's message with some count has, or will have.
func (n *Node) CursorOf(count uint64) uint64 { return n.cursorAt(count) }

func (n *Node) cursorAt(place uint64) uint64 {
	if place == 0 {
		return 0
	}
	return n.cursorBase + place
}

// delivered counts the messages that are durably delivered.
func (n *Node) delivered() uint64 {
	n.tail.mutex.Lock()
	defer n.tail.mutex.Unlock()
	return n.tail.cursor
}

// CheckCursor returns ErrBadCursor for a cursor that this log has not given, and
// ErrPruned for one after which it no longer has every message.
func (n *Node) CheckCursor(cursor uint64) error {
	_, err := n.placeOf(cursor)
	return err
}

func (n *Node) placeOf(cursor uint64) (uint64, error) {
	switch place, floor := cursor-n.cursorBase, n.epochs.known.Load().Floor.Messages; {
	case floor > 0 && (cursor == 0 || place < floor):
		return 0, n.pruned()
	case cursor == 0:
		return 0, nil
	case place <= max(n.delivered(), floor):
		return place, nil
	case n.cursorBase == 0:
		return 0, fmt.Errorf("%w: %d is past the end of the log, which is %d; a cursor is good only on the node that gave it", ErrBadCursor, cursor, n.Cursor())
	}
	return 0, fmt.Errorf("%w: this member has rejoined or been restored, and its log is in a new order, in which %d has no place; read from 0, and skip up to the last seq that you have of each source", ErrBadCursor, cursor)
}
