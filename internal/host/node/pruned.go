package node

import (
	"context"
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/store"
)

// KeepsLittle reports whether a store's usual buffers would dwarf the size to keep.
func KeepsLittle(c *cluster.Cluster) bool { return c.RetainBytes != 0 && c.RetainBytes < 128<<20 }

// ErrPruned says that messages were delivered, and that this node does not keep them.
var ErrPruned = errors.New("pruned")

var errFateUnknown = fmt.Errorf("this member has jumped to a snapshot, and cannot tell whether the message was among those that are %w; look for it at another member", ErrPruned)

// PrunedError is ErrPruned, with the place to go on from.
type PrunedError struct {
	// Oldest is the cursor after which the node has every message.
	Oldest uint64
}

func (e *PrunedError) Error() string {
	return fmt.Sprintf("this node's log is pruned up to cursor %d; read after that cursor, or ask a member that keeps more", e.Oldest)
}

func (e *PrunedError) Unwrap() error { return ErrPruned }

// Oldest is the cursor after which the node has every message.
func (n *Node) Oldest() uint64 { return n.cursorAt(n.epochs.known.Load().Floor.Messages) }

// Pruned is the last of a source's seqs that the node no longer has, or 0.
func (n *Node) Pruned(source int) uint64 {
	edge, err := archive.SourceFloor(n.store, wire.MemberID(source))
	n.fail(err)
	return edge.Messages
}

// checkKept asks the store, which shows a pruning before the membership does.
func (n *Node) checkKept(place uint64) error {
	floor, err := archive.FindFloor(n.store)
	if err == nil && place < floor.Messages {
		err = archive.ErrPruned
	}
	return n.readFailed(err)
}

// pruned waits until the store's floor is durable, so that its cursor is good at once.
func (n *Node) pruned() error {
	floor, err := archive.FindFloor(n.store)
	if err != nil {
		return n.readFailed(err)
	}
	if _, err := n.AwaitMembership(context.Background(), func(m *engine.Membership) bool { return m.Floor.Epoch >= floor.Epoch }); err != nil {
		return err
	}
	return &PrunedError{Oldest: n.Oldest()}
}

// commit applies a step. The machine is locked.
func (n *Node) commit(step *engine.Step, retries []kv.Write) (store.Commit, error) {
	if step.Writes = append(step.Writes, retries...); n.engine != nil {
		n.engine.Weigh(retries)
	}
	if m := step.Membership; m != nil && n.beginsEra(m) && !n.options.KeepAll && m.Chain.EverRetained() {
		return n.store.ApplyInNewEra(m.Current.Epoch, step.Writes)
	}
	return n.store.Apply(step.Writes)
}

// beginsEra reports whether the log has just entered m's epoch. The first that a run
// sees may have bodies from before it, even if that comes late, after tracing.
func (n *Node) beginsEra(m *engine.Membership) bool {
	last := n.era
	if m.Current == nil {
		return false
	}
	n.era = m.Current
	return last != nil && m.Current.Epoch > last.Epoch
}

// passFloor settles this member's batches that a snapshot has jumped over.
func (n *Node) passFloor(step *engine.Step) {
	for _, d := range step.Overtaken {
		n.queue.delivered(d)
	}
	if step.Membership.Floor.Epoch > n.Membership().Floor.Epoch {
		edge, err := archive.SourceFloor(n.store, n.self)
		n.fail(err)
		n.queue.failUpTo(edge.Length, errFateUnknown)
	}
}

// reclaimRoom follows the durable floor.
func (n *Node) reclaimRoom() {
	for floor := wire.Epoch(0); ; {
		m, err := n.AwaitMembership(n.context, func(m *engine.Membership) bool { return m.Floor.Epoch > floor })
		if err != nil || n.context.Err() != nil {
			return
		}
		floor = m.Floor.Epoch
		n.logger.Debug("pruned the log", "first_epoch", floor, "messages", m.Floor.Messages)
		n.fail(n.store.Reclaim(n.context, floor))
	}
}

// announceRetention logs what keeps the disk from staying bounded, and a jump's start.
func (n *Node) announceRetention(was announced, status *engine.Retention) {
	now := &n.announced
	now.diverged, now.fetching = len(status.Diverged) > 0, len(status.Fetching) > 0
	if now.diverged && !was.diverged {
		n.logger.Error("this member's state at a checkpoint differs from its peers'; an empty name is the log's own", "applications", status.Diverged)
	}
	if now.fetching && !was.fetching {
		n.logger.Warn("what this member lacks is pruned, so it is fetching a snapshot", "application", status.Fetching[0].Name)
	}
}
