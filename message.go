package witnesscast

import (
	"context"
	"strconv"

	"github.com/witnesscast/witnesscast/internal/host/node"
	"github.com/witnesscast/witnesscast/internal/host/store"
)

// Message is what a member broadcasts.
type Message struct {
	// Topic is any UTF-8 text of up to 255 bytes. It may be empty.
	Topic string
	// Data may hold up to the cluster's MaxMessageBytes.
	Data []byte
	// Key, if not empty, makes a retry safe: all broadcasts through one node with
	// the same key are one message, also across restarts, until that message is
	// pruned. It has up to 1,024 bytes, and is not sent to other members.
	Key string
}

// ID names a message at every member.
type ID struct {
	// Source is the name of the member that broadcast it.
	Source string
	// Seq counts that source's messages from 1, with no gaps.
	Seq uint64
}

// String gives the ID as "source/seq".
func (id ID) String() string { return id.Source + "/" + strconv.FormatUint(id.Seq, 10) }

// Cursor is a place in one node's log. The zero Cursor is the start, and each
// message's is one more than the last one's. They count from 1 until the node
// rejoins or is restored: then they count from a new, large number, and the old
// ones are refused. Each node mixes the sources in its own order, so a cursor
// means nothing to another.
type Cursor uint64

// Delivery is a message that a node has delivered, and stored durably.
type Delivery struct {
	Cursor Cursor
	ID
	Topic string
	// Data belongs to the caller.
	Data []byte
	// Witnessed says that this member was one of the message's witnesses. In a
	// cluster that runs Bracha's protocol, every member is. It is also true where the
	// member never knew the committee, as after catching up.
	Witnessed bool
	// Epoch is the one that delivered it, the same at all members.
	Epoch uint32
}

// Pending is a message that was submitted, and may not be delivered yet.
type Pending struct {
	source string
	inner  node.Pending
}

// Wait returns the message's ID once its node has delivered it. After an error
// the message may still be delivered: only a retry with its Key can tell.
func (p *Pending) Wait(ctx context.Context) (ID, error) {
	seq, err := p.inner.Wait(ctx)
	if err != nil {
		return ID{}, err
	}
	return ID{Source: p.source, Seq: seq}, nil
}

// Errors that callers can test for with errors.Is.
var (
	// ErrTooLarge refuses a message whose Data is over the cluster's limit.
	ErrTooLarge = node.ErrTooLarge
	// ErrInvalid refuses a message for its Topic or Key.
	ErrInvalid = node.ErrInvalid
	// ErrKeyReused refuses a message whose Key was used with another Topic or Data.
	ErrKeyReused = node.ErrKeyReused
	// ErrConvicted says that the cluster holds evidence against this member, and
	// takes no more of its messages.
	ErrConvicted = node.ErrConvicted
	// ErrBlocked refuses a message because the member, before it lost its state,
	// signed a broadcast whose content nobody has.
	ErrBlocked = node.ErrBlocked
	// ErrLeft says that a change has removed this member or replaced its key. A
	// node then refuses messages, and stops by itself once it is not needed. A
	// message that fails with it is never delivered. But a node that has stopped, and
	// so gives ErrClosed too, cannot tell of an earlier call with the same Key.
	ErrLeft = node.ErrLeft
	// ErrNotFound says that the node has not delivered a message, or not yet.
	ErrNotFound = node.ErrNotFound
	// ErrNotReady says that the node is behind its peers or cut off from them, so
	// what it holds may not be all that the cluster has delivered.
	ErrNotReady = node.ErrNotReady
	// ErrBadCursor says that a cursor is past the end of the node's log, or from
	// before the node rejoined or was restored.
	ErrBadCursor = node.ErrBadCursor
	// ErrInUse says that another node, in this process or another, has the directory.
	ErrInUse = store.ErrLocked
	// ErrNoState says that the directory has no store, as when its disk is not
	// mounted. If the store is lost for good, see [Rejoin].
	ErrNoState = store.ErrNoState
	// ErrDamaged says that the store is no longer what the node wrote.
	ErrDamaged = store.ErrDamaged
	// ErrClosed says that the node was closed, or has failed.
	ErrClosed = node.ErrClosed
)
