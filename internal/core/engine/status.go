package engine

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/beacon"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Status is a snapshot of a member.
type Status struct {
	// Instances and Messages count what is in the log.
	Instances, Messages uint64
	// Recovered counts the instances that needed recovery since the start.
	Recovered uint64
	// Open counts the instances held in memory, and EarlyVotes the votes that
	// wait for a header.
	Open, EarlyVotes int
	// PieceBytes counts the pieces that are held of the source that has most here.
	PieceBytes int
	// Behind is true from the start until peers show that the member is level
	// with them, and whenever it finds that it has missed much.
	Behind bool
	// Unbacked says that it signs nothing until a quorum has its earlier instances,
	// and Blocked that one of those has a body that nobody can find.
	Unbacked, Blocked bool
	// Stranded lists the sources of which a peer has shown instances, from before this
	// member's store was replaced, that the cluster has not delivered again.
	Stranded []wire.MemberID
	// Epoch is the one that the log is in, and LatestEpoch the newest that is known.
	Epoch, LatestEpoch wire.Epoch
	// Closing says what the end of the epoch waits for. It is empty between changes.
	Closing string
	// Stale says that the member does not believe its witnesses at present.
	Stale   bool
	Timeout time.Duration
	// Lags holds, for each peer, how many instances it lacked at its last report.
	Lags []uint64
	// Entered holds, for each peer, the last epoch that it says its log has entered.
	Entered   []wire.Epoch
	Beacon    beacon.Status
	Retention Retention
}

// Status implements Machine.
func (e *Engine) Status() Status {
	total := e.log.Total()
	status := Status{
		Instances: total.Instances, Messages: total.Messages, Recovered: e.recovered, Open: e.openSlots, PieceBytes: e.heldPieces(),
		Behind: e.behind(), Stale: e.corruptible && e.beacon.Stale(), Timeout: e.timeoutOf(e.self),
		Unbacked: e.source.backing.wanted > 0, Blocked: e.Blocked(), Stranded: e.stranded(),
		Epoch: e.epochs.in, LatestEpoch: e.epochs.latest.Epoch, Closing: e.waitingFor(),
		Lags: make([]uint64, len(e.peers)), Entered: make([]wire.Epoch, len(e.peers)),
		Beacon: e.beacon.Status(), Retention: e.retentionStatus(),
	}
	for i, p := range e.peers {
		status.Lags[i], status.Entered[i] = p.lag, p.entered
		status.EarlyVotes += int(p.earlyVotes)
	}
	return status
}

// Beacon is the member's beacon, for a simulator to look at.
func (e *Engine) Beacon() *beacon.Beacon { return e.beacon }
