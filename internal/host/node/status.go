package node

import (
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/mesh"
)

// Status is a snapshot of a node.
type Status struct {
	engine.Status
	// Queued counts the messages that wait for an instance.
	Queued int
	// LostBodies counts the damaged bodies that are yet to be fetched anew.
	LostBodies int
	// Links and Faults are by member. This member's own entries are zero.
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
	status.Links, status.Faults = n.mesh.Peers(), make([]uint64, len(n.links))
	for peer := range n.links {
		status.Faults[peer] = n.links[peer].faults.Load()
	}
	status.Connected, status.Behind = countConnected(status.Links), status.Behind || absent
	status.Condition, status.Reason = n.condition(&status)
	status.Ready = status.Condition == Ready
	return status
}

// announced is what the operator was last told.
type announced struct {
	at                          time.Time
	level, stale                bool
	blocked                     bool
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
	if len(convicted) == was.convictedSeen {
		return
	}
	n.logger.Warn("members are convicted of cheating", "members", n.namesOf(convicted))
	if slices.Contains(convicted, n.self) {
		n.queue.refuse(ErrConvicted)
	}
}

func (n *Node) namesOf(members []wire.MemberID) []string {
	names := make([]string, len(members))
	for i, member := range members {
		names[i] = n.options.Cluster.Members[member].Name
	}
	return names
}
