package node

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// ErrRival says that the cluster took another change in this one's place.
var ErrRival = fmt.Errorf("%w: a rival change was applied in its place; draw it up again", cluster.ErrOutdated)

var errFixed = errors.New("this protocol has no epochs")

// SubmitChange begins to close the epoch, unless the change is not due. It does not
// wait, and may be repeated.
func (n *Node) SubmitChange(change cluster.Change) error {
	if n.engine == nil {
		return errFixed
	}
	var err error
	submitted := false
	n.feed(func() { submitted, err = true, n.engine.Submit(change) })
	if !submitted {
		return n.stopped()
	}
	return err
}

// Change submits a change, and returns the epoch that it began once this member runs
// that. So does a repeat. If ctx ends first, the change goes on all the same.
func (n *Node) Change(ctx context.Context, change cluster.Change) (*cluster.Cluster, error) {
	if err := n.SubmitChange(change); err != nil && !n.hasApplied(change) {
		return nil, err
	}
	var begun *cluster.Cluster
	_, err := n.AwaitMembership(ctx, func(m *engine.Membership) bool {
		if m.Chain == nil {
			return false
		}
		if begun, _ = m.Chain.Applied(change); begun != nil {
			return m.Leaving || (m.Current != nil && m.Current.Epoch >= begun.Epoch)
		}
		return outdates(m.Chain, change)
	})
	if err == nil && begun == nil {
		err = ErrRival
	}
	return begun, err
}

// hasApplied asks the engine, which may be ahead of what is durable.
func (n *Node) hasApplied(change cluster.Change) (applied bool) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	if n.engine != nil && n.engine.Membership().Chain != nil {
		_, applied = n.engine.Membership().Chain.Applied(change)
	}
	return applied
}

// outdates reports whether a chain has gone past a change's base. One that has yet
// to reach the base has not.
func outdates(chain *cluster.Chain, change cluster.Change) bool {
	base := (*cluster.Cluster).BaseID
	if change.Checkpoint {
		base = (*cluster.Cluster).EpochID
	}
	for c := range chain.All() {
		if base(c) == change.Base {
			return base(chain.Latest()) != change.Base
		}
	}
	return false
}

// Reach is what this member can tell of another's part in a change.
type Reach struct {
	// CanFollow says that it is reachable, and that its release knows of epochs.
	Reachable, CanFollow bool
	// Level says that its log has entered the latest epoch, and that it is not waiting
	// for an application's state.
	Level bool
	// Address is where it is, as far as this member knows.
	Address string
}

// Reach describes the members of the latest epoch, this one included, by number.
func (n *Node) Reach() []Reach {
	latest := n.Membership().Latest
	reach, links := make([]Reach, latest.Slots()), padded(n.mesh.Peers(), latest.Slots())
	status := n.Status()
	entered := padded(status.Entered, latest.Slots())
	for _, member := range latest.Roll() {
		link := links[member]
		if member == n.self && n.hasOwnKeyIn(latest) {
			link.Connected, link.Version, link.Address = true, n.newestVersion(), n.ownAddress()
			entered[member] = status.Epoch
		}
		reach[member] = Reach{
			Reachable: link.Connected, CanFollow: link.Connected && knowsEpochs(link.Version), Address: link.Address,
			Level: entered[member] >= latest.Epoch && !slices.Contains(status.Retention.Seekers, member),
		}
	}
	return reach
}

func knowsEpochs(v wire.Version) bool { return v >= wire.KindStanding.Since() }

func (n *Node) newestVersion() wire.Version {
	if n.options.Newest == 0 {
		return wire.Newest
	}
	return n.options.Newest
}
