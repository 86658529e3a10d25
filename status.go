package witnesscast

import (
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Status is a snapshot of a node.
type Status struct {
	Member   string
	Protocol string
	// Epoch and EpochID are those of [Node.Cluster]. Closing is empty between changes.
	// During one it says what the epoch's end waits for, and messages wait too.
	Epoch   uint32
	EpochID [32]byte
	Closing string
	// Rounds of votes are 1 or 2.
	Rounds int
	// Delivered counts the messages in the log, and Instances the runs of the
	// protocol that carried them.
	Delivered, Instances uint64
	// FirstCursor is that of the oldest message kept, or of the next if none is.
	FirstCursor Cursor
	Retention   RetentionStatus
	// Recovered counts the instances that needed recovery since the node started.
	Recovered uint64
	// OpenInstances counts those under way, and Queued the messages that wait for one.
	OpenInstances, Queued int
	// Timeout is how long an instance may stall, at present, before recovery.
	Timeout time.Duration

	// Ready says that the node has a quorum of peers, and is level with them.
	Ready bool
	// Condition is "ready", or else a word for why not, such as "no_quorum",
	// "catching_up" or "stopped". Reason says it for a person, and is empty if Ready.
	Condition, Reason string
	// CatchingUp says that it is behind them, or has yet to find out.
	CatchingUp     bool
	PeersConnected int
	// SpareFaults is f less the members that are out of reach or convicted. Below
	// zero, the cluster has more faults than it was planned for.
	SpareFaults int
	Peers       []PeerStatus

	// HistorySteps counts the secrets that have moved the witnesses.
	HistorySteps uint64
	// Witnesses names the present committee of the first lane.
	Witnesses []string
	// Stale says that the node does not believe its witnesses at present, and
	// delivers through recovery.
	Stale     bool
	Convicted []string

	// Risk bounds the chance that a committee ever breaks consistency. Warnings
	// say what threatens that consistency, or the cluster's ID.
	Risk     float64
	Warnings []string
}

// PeerStatus is what a node knows of another member.
type PeerStatus struct {
	Name      string
	Connected bool
	// WireVersion is the one that its link speaks, or 0 if there is no link.
	WireVersion int
	// Lag is how many of this node's instances the peer lacked at its last report.
	Lag uint64
	// Faults counts what it has sent that a correct member never would.
	Faults                   uint64
	BytesSent, BytesReceived uint64
	// Dropped counts the messages for it that found its queue full.
	Dropped uint64
	// LastError is why its link last failed.
	LastError string
}

// Status takes a snapshot of the node.
func (n *Node) Status() Status {
	s := n.inner.Status()
	c, rating := s.Cluster, n.epochOf(s.Cluster).rating
	status := Status{
		Member: n.Name(), Protocol: string(c.Protocol), Rounds: c.Rounds,
		Epoch: c.Epoch, EpochID: c.EpochID(), Closing: s.Closing,
		Delivered: s.Messages, Instances: s.Instances, Recovered: s.Recovered,
		OpenInstances: s.Open, Queued: s.Queued, Timeout: s.Timeout,
		Ready: s.Ready, Condition: string(s.Condition), Reason: s.Reason,
		CatchingUp: s.Behind, SpareFaults: c.Faults,
		HistorySteps: s.Beacon.Steps, Stale: s.Stale,
		Witnesses: n.namesOf(s.Beacon.Witnesses), Convicted: n.namesOf(s.Beacon.Convicted),
		Risk: rating.Risk, Warnings: c.Dangers(rating, time.Now()),
	}
	n.addRetention(&status, s.Retention)
	for _, member := range c.Roll() {
		peer, link := int(member), s.Links[member]
		if link.Connected {
			status.PeersConnected++
		}
		if (peer != n.self && !link.Connected) || slices.Contains(s.Beacon.Convicted, member) {
			status.SpareFaults--
		}
		if peer != n.self {
			status.Peers = append(status.Peers, PeerStatus{
				Name: n.nameOf(peer), Connected: link.Connected, WireVersion: int(link.Version), Lag: s.Lags[peer], Faults: s.Faults[peer],
				BytesSent: link.BytesSent, BytesReceived: link.BytesReceived, Dropped: link.Dropped, LastError: link.LastError,
			})
		}
	}
	return status
}

func (n *Node) namesOf(members []wire.MemberID) []string {
	names := make([]string, len(members))
	for i, member := range members {
		names[i] = n.nameOf(int(member))
	}
	return names
}
