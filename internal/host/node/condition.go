package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
)

const (
	// lookoutInterval is how often a node looks at its own links.
	lookoutInterval = 100 * time.Millisecond
	// longestPause is how long a process may stand still, as under SIGSTOP or in a
	// suspended machine, and still take itself for level with its peers.
	longestPause = 5 * time.Second
	// readyPoll is how often AwaitReady asks.
	readyPoll = 20 * time.Millisecond
)

// ErrNotReady marks an answer that may be incomplete or out of date.
var ErrNotReady = errors.New("this member is not ready")

// Condition says in a word whether a member's answers can be relied on. Clients
// see these words, so they never change.
type Condition string

// The conditions, of which only the first is a good one.
const (
	Ready      Condition = "ready"
	CatchingUp Condition = "catching_up"
	NoQuorum   Condition = "no_quorum"
	Damaged    Condition = "damaged"
	Blocked    Condition = "blocked"
	Leaving    Condition = "leaving"
	Stopped    Condition = "stopped"
)

// condition is the one place that judges a member. It gives the worst of its
// troubles, with the reason in words.
func (n *Node) condition(status *Status) (_ Condition, reason string) {
	m := n.epochs.known.Load()
	core := slices.IndexFunc(status.Retention.Fetching, func(f engine.Fetch) bool { return f.Name == snapshot.Core })
	switch needed := m.Latest.Quorum() - 1; {
	case n.context.Err() != nil:
		return Stopped, "stopped"
	case m.Leaving:
		return Leaving, fmt.Sprintf("it is no member of epoch %d, and serves only until a quorum of that epoch has its log", m.Latest.Epoch)
	case status.Connected < needed && n.disowned(status.Links):
		return NoQuorum, fmt.Sprintf("no quorum, with %d of the %d peers that it needs: the others refuse its key, as they do once a change has removed or replaced it", status.Connected, needed)
	case status.LostBodies > 0:
		return Damaged, fmt.Sprintf("its disk has damaged %d stored batches, which it is fetching anew from its peers", status.LostBodies)
	case status.Connected < needed:
		return NoQuorum, fmt.Sprintf("no quorum, with %d of the %d peers that it needs", status.Connected, needed)
	case status.Blocked:
		return Blocked, blockedReason
	case core >= 0:
		return CatchingUp, status.Retention.Fetching[core].String()
	case status.Behind:
		return CatchingUp, "catching up with its peers"
	case status.Unbacked:
		return CatchingUp, "waiting for its peers to deliver its earlier messages"
	}
	return Ready, ""
}

// Ready returns nil if the node's log is current, and otherwise ErrNotReady with
// the reason. Ask before reading: the answer covers what is read afterwards.
func (n *Node) Ready() error {
	if status := n.Status(); !status.Ready {
		return fmt.Errorf("%w (%s)", ErrNotReady, status.Reason)
	}
	return nil
}

// AwaitReady waits until Ready returns nil. If ctx ends or the node stops first,
// the error holds that cause and Ready's last answer.
func (n *Node) AwaitReady(ctx context.Context) error {
	for {
		err := n.Ready()
		if err == nil {
			return nil
		}
		select {
		case <-time.After(readyPoll):
		case <-ctx.Done():
			return fmt.Errorf("%w: %w", err, ctx.Err())
		case <-n.Done():
			return fmt.Errorf("%w: %w", ErrNotReady, n.stopped())
		}
	}
}

// lookout notices the absences that an engine cannot see. A member that returns
// from one has heard of nothing that it missed, and would pass for level.
type lookout struct {
	// cutOff lasts from the loss of a quorum until the engine knows of it.
	cutOff atomic.Bool
	looked atomic.Pointer[time.Time]
}

// absent reports an absence that the engine has yet to hear of. The monotonic
// clock misses a suspension, and the wall clock may be set back.
func (l *lookout) absent() bool {
	looked := l.looked.Load()
	return l.cutOff.Load() || looked != nil && max(time.Since(*looked), time.Since(looked.Round(0))) > longestPause
}

func (n *Node) keepLookout() {
	ticker := time.NewTicker(lookoutInterval)
	defer ticker.Stop()
	for hadQuorum := false; ; {
		now := time.Now()
		connected, needed := n.countLinks(n.mesh.Linked)
		if m := n.Membership(); m.Leaving && n.disowned(n.mesh.Peers()) {
			n.leave(m) // it was away when they said so
		}
		if connected >= needed && n.lookout.absent() {
			n.resurvey()
		}
		hasQuorum, wasCutOff := connected >= needed, n.lookout.cutOff.Load()
		n.lookout.looked.Store(&now)
		n.lookout.cutOff.Store(hadQuorum && !hasQuorum)
		switch {
		case hasQuorum && wasCutOff:
			n.logger.Info("the quorum is back", "peers_connected", connected, "peers_needed", needed)
		case hasQuorum && !hadQuorum:
			n.logger.Info("linked to a quorum", "peers_connected", connected, "peers_needed", needed)
		case !hasQuorum && hadQuorum && !wasCutOff && n.context.Err() == nil:
			n.logger.Warn("lost the quorum; nothing is delivered until it is back", "peers_connected", connected, "peers_needed", needed)
		}
		hadQuorum = hadQuorum || hasQuorum
		select {
		case <-ticker.C:
		case <-n.Done():
			return
		}
	}
}

func (n *Node) resurvey() {
	if n.engine != nil {
		n.feed(n.engine.Resurvey)
	}
}

// countLinks says how many peers of the latest epoch are linked, and how many make
// a quorum with this member.
func (n *Node) countLinks(linked func(peer int) bool) (connected, needed int) {
	latest := n.epochs.known.Load().Latest
	for _, member := range latest.Roll() {
		if linked(int(member)) {
			connected++
		}
	}
	return connected, latest.Quorum() - 1
}
