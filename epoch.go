package witnesscast

import (
	"context"
	"iter"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

// Epoch counts the changes that the cluster has been through.
func (c *Cluster) Epoch() uint32 { return c.inner.Epoch }

// EpochID is a hash of this epoch's members and parameters, and of all that led to
// them. In epoch 0 it is the cluster's ID.
func (c *Cluster) EpochID() [32]byte { return c.inner.EpochID() }

// AllMembers is Members together with those who have left. A name keeps its place in
// this list through all epochs, and is never given again.
func (c *Cluster) AllMembers() []string {
	names := make([]string, c.inner.Slots())
	for i, member := range c.inner.Members {
		names[i] = member.Name
	}
	return names
}

// Heir names the present member that stands for one: itself, or whoever has taken
// over since it left. It is empty for a name that has never been a member's.
func (c *Cluster) Heir(member string) string {
	index, found := c.inner.Index(member)
	if !found {
		return ""
	}
	return c.inner.Members[c.inner.HeirOf(wire.MemberID(index))].Name
}

// ClusterAt is the cluster as it was in an epoch, or nil if the node does not know
// that one. It knows the epoch of each message that it has delivered, which is the
// one to judge that message by.
func (n *Node) ClusterAt(epoch uint32) *Cluster {
	if inner := n.inner.ClusterAt(epoch); inner != nil {
		return n.clusterOf(inner)
	}
	return nil
}

func (n *Node) clusterOf(c *cluster.Cluster) *Cluster { return &Cluster{c, n.inner.Chain()} }

// Event is a message in the log, or a cut.
type Event struct {
	// Of a cut's Delivery only Cursor, that of the message before it, and Epoch are set.
	Delivery
	// Cut, if not nil, is the epoch that begins here. At this place all members have
	// delivered just the same messages.
	Cut *Cluster
}

// Follow is Deliveries with each cut between two epochs at its place. The cuts that
// lie right after the cursor come first, so a reader that resumes may meet one again.
func (n *Node) Follow(ctx context.Context, after Cursor) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		for e, err := range n.inner.Follow(ctx, uint64(after)) {
			var event Event
			if err == nil {
				event = n.event(e)
			}
			if !yield(event, err) {
				return
			}
		}
	}
}

func (n *Node) event(e node.Event) Event {
	if e.Cut == nil {
		return Event{Delivery: n.delivery(e.Delivery)}
	}
	return Event{Delivery: Delivery{Cursor: Cursor(e.Cursor), Epoch: e.Epoch}, Cut: n.clusterOf(e.Cut)}
}
