package client

import (
	"errors"
	"strconv"
	"strings"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/core/position"
	"github.com/witnesscast/witnesscast/internal/host/receipt"
	"github.com/witnesscast/witnesscast/internal/host/remote"
)

// Message is what a member broadcasts.
type Message struct {
	// Topic is any UTF-8 text of up to 255 bytes. It may be empty.
	Topic string
	Data  []byte
	// Key, if not empty, makes it safe to send again, also from another process: all
	// messages with one key through one member are one message. It is UTF-8 text of
	// up to 1,024 bytes.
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

// Delivery is a message that the cluster has delivered.
type Delivery struct {
	ID
	Topic string
	Data  []byte
	// Cursor is its place in the log of the member that it came from, on that member's
	// word. To resume, use a Position.
	Cursor uint64
}

func deliveryOf(d *api.Delivery) Delivery {
	return Delivery{ID: ID{d.Source, d.Seq}, Topic: d.Topic, Data: d.Data, Cursor: d.Cursor}
}

// Position is each source's last seq, as one token of ASCII text. It means the same
// at every member, embedded ones too. The empty Position is the start of the log.
type Position string

// Errors that callers can test for with errors.Is. For other refusals, use
// [connect.CodeOf]. When several members have failed, an error holds all their causes.
var (
	// ErrMayBeSent says that a send failed after a member may have taken the message.
	// After any other failure, the call has sent only what it has acknowledged.
	ErrMayBeSent = errors.New("it may still be delivered")
	// ErrNotFound says that a member which is ready has not delivered a message, or not yet.
	ErrNotFound = errors.New("the message is not delivered")
	// ErrPruned says that a member no longer keeps a message, or those after a position.
	ErrPruned = errors.New("the message is pruned")
	// ErrBadPosition refuses a position that is damaged, or of another cluster.
	ErrBadPosition = position.ErrBad
	// ErrUnconfirmed says that fewer than f+1 members stand behind an answer.
	ErrUnconfirmed = errors.New("too few members confirm it")
	// ErrReceiptOutdated refuses a receipt whose signers have since left or changed
	// their keys, or are too few for the faults that are now planned for. Get it anew.
	ErrReceiptOutdated = receipt.ErrOutdated
)

// identified gives a member's refusal of a read its identity.
func identified(err error) error {
	switch code := connect.CodeOf(err); {
	case !connect.IsWireError(err):
		return err
	case code == connect.CodeNotFound:
		return remote.Marked(err, ErrNotFound)
	case code == connect.CodeOutOfRange && strings.Contains(err.Error(), "pruned"):
		return remote.Marked(err, ErrPruned)
	}
	return err
}
