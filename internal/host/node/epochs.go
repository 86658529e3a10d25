package node

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sort"
	"sync/atomic"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/mesh"
)

// closingLogInterval is the least time between two lines on what an epoch waits for.
const closingLogInterval = 10 * time.Second

// ErrLeft says that a change has removed this member, or replaced its key.
var ErrLeft = errors.New("this member has left the cluster")

// errLeftEarly is not ErrLeft, on which callers send the message again elsewhere.
var errLeftEarly = errors.New("this member has had to stop before it could fetch the end of its last epoch, which holds this message's instance; do not send it again, but look for it at another member")

// epochs holds the durable membership, twice. A step's is known before readers can
// see the step's deliveries, so each finds its epoch. It is entered afterwards, so
// whoever sees an epoch finds all of the cut in the log.
type epochs struct {
	known   atomic.Pointer[engine.Membership]
	entered atomic.Pointer[entered]
}

type entered struct {
	*engine.Membership
	// outdated is closed once another has taken its place.
	outdated chan struct{}
}

// Membership is what the node durably knows of the epochs.
func (n *Node) Membership() *engine.Membership { return n.epochs.entered.Load().Membership }

// AwaitMembership returns the first membership, from the present one on, that wanted
// takes. It may skip some. It asks once more when the node has stopped.
func (n *Node) AwaitMembership(ctx context.Context, wanted func(*engine.Membership) bool) (*engine.Membership, error) {
	for {
		stopped, now := n.context.Err() != nil, n.epochs.entered.Load()
		if wanted(now.Membership) {
			return now.Membership, nil
		}
		if stopped {
			return nil, n.stopped()
		}
		select {
		case <-now.outdated:
		case <-n.Done():
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// Cluster is the epoch that the log is in, or the cluster file's until it gets there.
// A checkpoint's file can name any number, so once there is a chain, that stands for the file.
func (n *Node) Cluster() *cluster.Cluster {
	m, file := n.Membership(), n.options.Cluster
	switch {
	case m.Current == nil:
		return file
	case m.Current.Epoch >= file.Epoch:
		return m.Current
	}
	return cmp.Or(m.Chain.Around(file.Epoch), m.Latest)
}

// ClusterAt is an epoch that the node knows, or nil.
func (n *Node) ClusterAt(epoch wire.Epoch) *cluster.Cluster {
	if chain := n.epochs.known.Load().Chain; chain != nil {
		return chain.At(epoch)
	}
	return nil
}

// Chain is the epochs that the node knows, or nil until it has traced them.
func (n *Node) Chain() *cluster.Chain { return n.epochs.known.Load().Chain }

// Latest is the newest epoch that the node knows. It names all members of earlier ones.
func (n *Node) Latest() *cluster.Cluster { return n.epochs.known.Load().Latest }

// NameOf is the name of a member, present or past.
func (n *Node) NameOf(member int) string {
	if members := n.Latest().Members; member < len(members) {
		return members[member].Name
	}
	return fmt.Sprint("#", member) // of an epoch that is not yet durable
}

// epochAfter is the epoch that a log is in once it has taken so many messages, and
// all the cuts that follow them.
func epochAfter(starts []uint64, messages uint64) wire.Epoch {
	return wire.Epoch(max(0, sort.Search(len(starts), func(k int) bool { return starts[k] > messages })-1))
}

func (n *Node) firstMembership() *engine.Membership {
	if n.engine != nil {
		return n.engine.Membership()
	}
	c := n.options.Cluster
	return &engine.Membership{Chain: cluster.NewChain(c), Latest: c, Current: c, Starts: []uint64{0}, Links: c.Members, MaxFrame: wire.MaxFrame(c.MessageCeiling())}
}

// queueBytes holds all that a source may have open, twice over.
func queueBytes(m *engine.Membership) int { return 2 * (engine.MaxOpenBytes + m.MaxFrame) }

// learn makes ready for a membership's peers and frames.
func (n *Node) learn(m *engine.Membership) {
	var links []*link
	if old := n.links.Load(); old != nil {
		links = slices.Clip(*old)
	}
	for len(links) < m.Latest.Slots() {
		links = append(links, new(link))
	}
	n.links.Store(&links)
	if m.Chain != nil {
		n.checker.Learn(m.Chain)
	}
	n.epochs.known.Store(m)
}

// enter follows learn, once the step's deliveries are out.
func (n *Node) enter(m *engine.Membership) {
	switch {
	case m.Leaving && m.Current != nil && !n.hasOwnKeyIn(m.Current) && m.Current.Epoch > n.options.Cluster.Epoch:
		n.queue.refuse(n.whyLeft(m))
	case m.Leaving:
		n.queue.admitNoMore(n.whyLeft(m))
	}
	if old := n.epochs.entered.Swap(&entered{m, make(chan struct{})}); old != nil {
		close(old.outdated)
		n.announceEpoch(old.Membership, m)
	}
	if m.Left {
		n.leave(m)
	}
}

func (n *Node) hasOwnKeyIn(c *cluster.Cluster) bool {
	return c != nil && c.Holds(n.self, n.options.Key.Public())
}

func (n *Node) whyLeft(m *engine.Membership) error {
	own := m.Latest.Members[n.self]
	if own.Left == 0 {
		return fmt.Errorf("%w: %s has another key since epoch %d; run it from the directory of that key, and send there", ErrLeft, own.Name, own.Keyed)
	}
	return fmt.Errorf("%w: %s was removed in epoch %d; send through another member, such as its heir %s", ErrLeft, own.Name, own.Left, m.Latest.Members[m.Latest.HeirOf(n.self)].Name)
}

func (n *Node) leave(m *engine.Membership) {
	if n.context.Err() == nil {
		if m.Chain != nil && m.Chain.Ending(m.Latest.Epoch-1) != nil {
			n.queue.noteCut(m.Chain.Ending(m.Latest.Epoch - 1).Cut.Length(n.self))
		}
		err := n.whyLeft(m)
		n.logger.Info("stopping for good: the cluster goes on without this key", "reason", err)
		n.stop(err)
	}
}

// disowned reports whether a correct peer refuses this member's key. One that came
// after this key did may never have known it, and does not count.
func (n *Node) disowned(links []mesh.PeerStatus) bool {
	m, refusals := n.epochs.known.Load(), 0
	own := m.Latest.Members[n.self]
	for _, peer := range m.Latest.Roll() {
		knewIt := own.Left == 0 || m.Latest.Members[peer].Keyed < own.Left
		if int(peer) < len(links) && links[peer].Refused && knewIt {
			refusals++
		}
	}
	return refusals > m.Latest.Faults
}

func (n *Node) announceEpoch(old, m *engine.Membership) {
	if c := m.Current; c != nil && c.Epoch > 0 && (old.Current == nil || c.Epoch > old.Current.Epoch) {
		id, level := c.EpochID(), slog.LevelInfo
		if old.Current != nil && old.Current.Epoch+1 == c.Epoch && old.Current.BaseID() == c.BaseID() {
			level = slog.LevelDebug // checkpoints may come every second
		}
		n.logger.Log(n.context, level, "entered a new epoch", "epoch", c.Epoch, "epoch_id", hex.EncodeToString(id[:]), "members", c.Size(), "faults", c.Faults, "latest_epoch", m.Latest.Epoch)
	}
	if m.Leaving && !old.Leaving && !m.Left {
		n.logger.Info("leaving: taking no more messages, and serving until a quorum of the new epoch has the log", "epoch", m.Latest.Epoch)
	}
}

// announceClosing says what an epoch waits for, and repeats that while it lasts.
func (n *Node) announceClosing(was announced, closing string) {
	now := &n.announced
	now.closing, now.closingAt = closing, was.closingAt
	if closing != "" && (was.closing == "" || now.at.Sub(was.closingAt) >= closingLogInterval) {
		now.closingAt = now.at
		n.logger.Info("the epoch is closing, and messages wait", "epoch", n.Cluster().Epoch, "waiting_for", closing)
	}
}
