package witnesscast

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

// ErrPruned says that what was asked for has passed out of the cluster's retention.
// The error's text names the oldest place to go on from.
var ErrPruned = node.ErrPruned

// Retention is how much of the log the members keep. Zero is no bound.
func (c *Cluster) Retention() (age time.Duration, bytes int64) {
	return c.inner.RetainAge, int64(c.inner.RetainBytes)
}

// Oldest is the cursor to read after, to begin with the oldest message that this node
// keeps. It is zero until one is pruned, and may have moved on by the time it is used.
func (n *Node) Oldest() Cursor { return Cursor(n.inner.Oldest()) }

// RetentionStatus says how much of its log a node keeps.
type RetentionStatus struct {
	// KeepAll says that this member never prunes, by its node.toml.
	KeepAll bool
	// Pruned counts the messages that are gone. KeptBytes is the size of the rest.
	Pruned, KeptBytes uint64
	// SnapshotEpoch is that of its newest vouched snapshot, or zero.
	SnapshotEpoch uint32
	// HeldBy names the applications that keep a due pruning waiting.
	HeldBy   []string
	Fetching []SnapshotFetch
}

// SnapshotFetch is a part of a snapshot that is on its way.
type SnapshotFetch struct {
	// Application is empty for the node's own part.
	Application string
	Epoch       uint32
	// TotalBytes is zero while the node looks for one that members vouch for.
	Bytes, TotalBytes uint64
}

func (n *Node) addRetention(s *Status, r engine.Retention) {
	s.FirstCursor = Cursor(n.inner.CursorOf(r.Pruned + 1))
	s.Retention = RetentionStatus{KeepAll: n.keepAll, Pruned: r.Pruned, KeptBytes: r.KeptBytes, SnapshotEpoch: r.Vouched, HeldBy: slices.Clone(r.HeldBy)}
	for _, f := range r.Fetching {
		s.Retention.Fetching = append(s.Retention.Fetching, SnapshotFetch{Application: f.Name, Epoch: f.Epoch, Bytes: f.Bytes, TotalBytes: f.Total})
	}
	for _, name := range r.Diverged {
		s.Warnings = append(s.Warnings, fmt.Sprintf("this member's snapshot of %s differs from the one that others vouch for, so its state may be wrong; see docs/retention.md", cmp.Or(name, "the log")))
	}
}

// Application ties state that follows from the log to the cluster's retention. It
// saves that state at cuts. The node prunes nothing after the last cut that was saved,
// and hands the state to members that lack the messages before it.
type Application struct {
	node  *Node
	inner *node.Application
}

// Application registers a name for good: pruning waits for it even while it does not
// run. A name has 1 to 64 of a-z, 0-9 and ./_-. Put the version of the state's format
// in it, as in "stock/1", since all members must save the very same bytes.
func (n *Node) Application(name string) (*Application, error) {
	inner, err := n.inner.Application(name)
	if err != nil {
		return nil, err
	}
	return &Application{n, inner}, nil
}

// ForgetApplication drops a name and its saved states, so that pruning goes on without it.
func (n *Node) ForgetApplication(name string) error { return n.inner.ForgetApplication(name) }

// Follow is [Node.Follow], but where the log is pruned it calls load, and goes on after
// that cut. load must replace the whole state with the one that it reads, which is this
// member's own or one that f+1 members vouch for. If reading fails with ErrPruned,
// return that, and load is called again with a later state.
func (a *Application) Follow(ctx context.Context, after Cursor, load func(cut Event, state io.Reader) error) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		from := Event{Delivery: Delivery{Cursor: after}}
		for {
			err := a.followFrom(ctx, from, yield)
			if !errors.Is(err, ErrPruned) {
				if err != nil {
					yield(Event{}, err)
				}
				return
			}
			err = a.inner.Load(ctx, func(e node.Event, state io.Reader) error {
				from = a.node.event(e)
				return load(from, state)
			})
			if errors.Is(err, ErrPruned) {
				from = Event{}
			} else if err != nil {
				yield(Event{}, err)
				return
			}
		}
	}
}

// followFrom leaves out the cuts that a loaded state has behind it.
func (a *Application) followFrom(ctx context.Context, from Event, yield func(Event, error) bool) error {
	for event, err := range a.node.Follow(ctx, from.Cursor) {
		if had := event.Cut != nil && event.Epoch <= from.Epoch; err != nil || (!had && !yield(event, nil)) {
			return err
		}
	}
	return nil
}

// Wants reports whether Save would do anything at an event. It is false for a message,
// in a cluster that keeps everything, and for a cut that is saved or long overtaken.
func (a *Application) Wants(cut Event) bool {
	return cut.Cut != nil && a.inner.Wants(cut.Epoch) && !snapshot.Overtaken(cut.Epoch, a.node.Cluster().Epoch())
}

// Save stores the state as of a cut that Follow gave. Call it at every cut, in order.
// write must depend only on which messages came before the cut: not on their order
// across sources, on cursors, or on the clock. Broadcast goes on meanwhile, and so may
// the application, if write works from a copy.
func (a *Application) Save(ctx context.Context, cut Event, write func(io.Writer) error) error {
	if cut.Cut == nil {
		return errors.New("an application's state is saved at a cut, and this event is a message")
	}
	if !a.Wants(cut) {
		return nil
	}
	return a.inner.Save(ctx, cut.Epoch, write)
}
