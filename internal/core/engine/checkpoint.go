package engine

import (
	"math"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// A member signs for a checkpoint once the epoch has used its share, or f+1 others
// have signed. So the first correct signature is for a share that was really delivered,
// and faulty members force none. Every correct member comes to that share, and they
// are a quorum, so faulty members prevent none.

// sharesKept is into how many epochs the retention is divided. A log is up to one
// of them longer than it need be.
const sharesKept = 4

// checkpoint gathers the signatures that end the epoch that the log is in.
type checkpoint struct {
	signatures []cluster.Signature
	// own is nil until this member has signed.
	own    *snapshot.Checkpoint
	repeat retry
}

func (c *checkpoint) hasSigner(member wire.MemberID) bool {
	return slices.ContainsFunc(c.signatures, func(s cluster.Signature) bool { return s.Member == member })
}

// byteShare is no less than a snapshot, so that those cost no more than the log does.
func (e *Engine) byteShare() uint64 {
	if e.cluster.RetainBytes == 0 {
		return math.MaxUint64
	}
	var state uint64
	for _, name := range append([]string{snapshot.Core}, e.retention.shelf.Applications...) {
		if p := e.retention.shelf.Newest(name, isWhole); p != nil {
			state += p.Size
		}
	}
	return max(e.cluster.RetainBytes/sharesKept, state)
}

// fitsRetention reports whether this member's open bodies leave room for more. An epoch
// overruns its share by all that is open at its end.
func (e *Engine) fitsRetention() bool {
	const openShare = 32
	kept := e.cluster.RetainBytes
	return kept == 0 || uint64(e.source.pacer.openBytes)+wire.BatchBytes/2 < max(kept/openShare, wire.BatchBytes)
}

// shareIsUsed is false for an epoch in which nothing has happened, however old.
func (e *Engine) shareIsUsed() bool {
	era := e.retention.era()
	if era.Bytes == 0 || e.retention.capture != nil || e.awaitsResending() {
		return false
	}
	if age := e.cluster.RetainAge; age != 0 {
		at := era.Began.Sub(e.epoch) + max(age/sharesKept, e.timing.MinTimeout/2)
		if e.now >= at {
			return true
		}
		e.wakeBy(at)
	}
	return era.Bytes >= e.byteShare()
}

// noteResending belongs at a cut, while the instances past it are still open.
func (e *Engine) noteResending() {
	r := &e.retention
	r.resending = nil
	for _, source := range e.active {
		if open := e.streams[source].open; len(open) > 0 && open[0] != nil && open[0].instance != nil {
			r.resending = append(r.resending, wire.Mark{Source: source, Delivered: open[0].number})
		}
	}
}

// awaitsResending gives each source whose batch was dropped a timeout to get it
// through. Otherwise a quick source could use up every share before a slow one delivers.
func (e *Engine) awaitsResending() bool {
	r := &e.retention
	until := r.era().Began.Sub(e.epoch) + e.timeout()
	r.resending = slices.DeleteFunc(r.resending, func(m wire.Mark) bool { return e.now >= until || e.log.Delivered(m.Source) >= m.Delivered })
	if len(r.resending) > 0 {
		e.wakeBy(until)
	}
	return len(r.resending) > 0
}

func (e *Engine) pursueCheckpoint() {
	c := &e.retention.checkpoint
	if !e.epochs.running || e.epochs.due != nil || !e.cluster.Retains() {
		return
	}
	change := e.cluster.NewCheckpoint()
	if c.own == nil {
		if len(c.signatures) <= e.cluster.Faults && !e.shareIsUsed() || change.Sign(e.cluster, e.key) != nil {
			return
		}
		c.own, c.signatures = &snapshot.Checkpoint{Ends: e.cluster.Epoch, Signature: change.Signatures[0].Signature}, append(c.signatures, change.Signatures...)
	}
	if e.now >= c.repeat.at {
		e.sendToAll(snapshot.Frame(c.own))
		c.repeat = retry{at: e.now + e.backoff(e.patience(), min(c.repeat.attempts, 3)), attempts: c.repeat.attempts + 1}
	}
	if e.wakeBy(c.repeat.at); len(c.signatures) >= e.cluster.Quorum() {
		// It is not passed on: f+1 correct members have sent theirs to all.
		change.Signatures = c.signatures
		e.seal(&change)
	}
}

func (e *Engine) onCheckpoint(from wire.MemberID, m *snapshot.Checkpoint) error {
	c := &e.retention.checkpoint
	if !e.epochs.running || e.epochs.due != nil || m.Ends != e.cluster.Epoch || !e.cluster.Retains() || !e.isPeer(from) || c.hasSigner(from) {
		return nil
	}
	change := e.cluster.NewCheckpoint()
	change.Signatures = []cluster.Signature{{Member: from, Signature: m.Signature}}
	_, err := e.cluster.Signers(change)
	if err == nil {
		c.signatures = append(c.signatures, change.Signatures...)
		e.wakeBy(e.now)
	}
	return err
}
