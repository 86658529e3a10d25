package node

import (
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/mesh"
)

// Status is a snapshot of a node.
type Status struct {
	engine.Status
	// Cluster is the epoch that the node is in.
	Cluster *cluster.Cluster
	// Queued counts the messages that wait for an instance.
	Queued int
	// LostBodies counts the damaged bodies that are yet to be fetched anew.
	LostBodies int
	// Links, Faults and Lags are by member number, for all of Cluster's at least.
	// Connected counts the links to members of the latest epoch.
	Links     []mesh.PeerStatus
	Faults    []uint64
	Connected int
	// Ready says that the node is running, level with its peers, and linked to a
	// quorum. If it is not, Condition and Reason say why.
	Ready     bool
	Condition Condition
	Reason    string
}

// Status takes a snapshot.
func (n *Node) Status() Status {
	absent := n.lookout.absent() // first, since it clears once the engine knows
	n.mutex.Lock()
	status := Status{Status: n.machine.Status()}
	n.mutex.Unlock()
	status.Messages, status.Queued = n.delivered(), n.queue.queued()
	status.LostBodies = n.store.LostBodies()
	status.Cluster = n.Cluster()
	links := *n.links.Load()
	status.Links, status.Lags = padded(n.mesh.Peers(), len(links)), padded(status.Lags, len(links))
	for _, l := range links {
		status.Faults = append(status.Faults, l.faults.Load())
	}
	discountOldReleases(status.Links, n.Latest().Epoch)
	status.Connected, _ = n.countLinks(func(peer int) bool { return peer < len(status.Links) && status.Links[peer].Connected })
	status.Behind = status.Behind || absent
	status.Condition, status.Reason = n.condition(&status)
	status.Ready = status.Condition == Ready
	return status
}

// discountOldReleases counts a peer as down if it has a link, but can take no part in the epoch.
func discountOldReleases(links []mesh.PeerStatus, epoch wire.Epoch) {
	for i := range links {
		if link := &links[i]; epoch > 0 && link.Connected && !knowsEpochs(link.Version) {
			link.Connected, link.LastError = false, "its release cannot follow the cluster's changes; upgrade it"
		}
	}
}

func padded[T any](list []T, length int) []T {
	return append(list, make([]T, max(0, length-len(list)))...)
}

// announced is what the operator was last told.
type announced struct {
	at                 time.Time
	level, stale       bool
	blocked            bool
	diverged, fetching bool
	// closing is what the epoch waited for, as of closingAt.
	closing                     string
	closingAt                   time.Time
	convictedSeen, strandedSeen int
}

// announceChanges logs, about once a second, what an operator should know. The
// machine is locked.
func (n *Node) announceChanges(now time.Time) {
	was := n.announced
	if now.Sub(was.at) < time.Second {
		return
	}
	status := n.machine.Status()
	convicted := status.Beacon.Convicted
	n.announced = announced{at: now, level: !status.Behind, stale: status.Stale, convictedSeen: len(convicted), blocked: status.Blocked, strandedSeen: len(status.Stranded)}
	n.announceLosses(was, &status)
	n.announceRetention(was, &status.Retention)
	n.announceClosing(was, status.Closing)
	switch {
	case was.level && status.Behind:
		n.logger.Warn("behind the cluster, and catching up", "delivered", status.Messages)
	case !was.level && !status.Behind:
		n.logger.Info("level with the cluster", "delivered", status.Messages)
	}
	switch {
	case status.Stale && !was.stale:
		n.logger.Warn("the view of the witnesses is stale, so instances go through recovery", "reason", status.Beacon.Stale)
	case was.stale && !status.Stale:
		n.logger.Info("the view of the witnesses is fresh")
	}
	if len(convicted) > was.convictedSeen {
		n.logger.Warn("members are convicted of cheating", "members", n.namesOf(convicted))
	}
	if slices.Contains(convicted, n.self) && n.hasOwnKeyIn(n.engine.Membership().Current) {
		n.queue.refuse(ErrConvicted)
	}
}

// namesOf is for the holder of the machine's lock.
func (n *Node) namesOf(members []wire.MemberID) []string {
	names := make([]string, len(members))
	for i, member := range members {
		names[i] = n.engine.Membership().Latest.Members[member].Name
	}
	return names
}
