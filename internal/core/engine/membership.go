package engine

import (
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Membership is what a driver must know of the epochs. It never changes.
type Membership struct {
	// Latest is the newest epoch that is known, and Current the one that the log is
	// in. Chain and Current are nil while a newcomer traces the epochs before its own.
	Chain           *cluster.Chain
	Latest, Current *cluster.Cluster
	// Starts[k] is how many messages the log holds before epoch k.
	Starts []uint64
	// Links says, by member number, whom to be linked to. A zero key is nobody.
	Links    []cluster.Member
	MaxFrame int
	// Leaving says that this member's key is not in the latest epoch, and Left that
	// nobody needs it any more.
	Leaving, Left bool
}

// Membership is the present one. Outlet.Switch tells of each later one.
func (e *Engine) Membership() *Membership { return e.membership }

// Admits reports whether what came over a link to key may be passed in as peer's.
// The driver asks under the same lock, since a link outlives its key for a moment.
func (e *Engine) Admits(peer wire.MemberID, key identity.PublicKey) bool {
	links := e.membership.Links
	return int(peer) < len(links) && links[peer].Key == key
}

// Submit begins to close the epoch, unless the change is not due.
func (e *Engine) Submit(change cluster.Change) error {
	return e.cluster.Due(change)
}
