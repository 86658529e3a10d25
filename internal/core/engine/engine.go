// Package engine is one member of a cluster, as a pure state machine: events go
// in, and a Step comes out. It has no goroutine, clock, socket, disk or
// randomness, so the node and the simulator run the very same code.
//
// Package protocol holds the rules of one instance. The engine adds what the
// paper leaves out: streams of instances (stream.go, propose.go), time
// (timers.go, timeout.go), lost and slow messages (early.go, repair.go,
// resend.go, transit.go), and members that were away (survey.go, progress.go,
// chase.go, restore.go), and members that have lost their disks (amnesia.go,
// revote.go, backing.go, blocked.go). It sends large bodies in pieces (coding.go,
// cutting.go, pieces.go). It also leads from one epoch to the next (epoch.go),
// and keeps the log bounded (retention.go).
//
// A driver repeats these steps:
//
//  1. Advance the clock, and pass in any number of other events.
//  2. Flush, and make the step's writes visible in the store.
//  3. Release the step, in order. It may go on with 1 meanwhile.
package engine

import (
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/beacon"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/sharing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Machine is what a driver drives: an Engine, or a baseline to compare it with.
type Machine interface {
	// Advance sets the clock, and fires the timers that are due.
	Advance(now time.Time)
	// Wake is when Advance and Flush are next needed, if nothing else happens.
	Wake() time.Time
	Receive(m Checked)
	// Connected says that peer can be reached, and may have missed messages.
	Connected(peer wire.MemberID)
	// CanPropose reports whether to start an instance now. A full batch cannot
	// grow, so it need not wait for company.
	CanPropose(full bool) bool
	// Propose starts an instance. It takes over the batch.
	Propose(batch *wire.Batch) (number uint64, digest wire.Digest)
	// Flush returns what has come of the events since the last Flush, or nil.
	// After an error the machine must not be used again.
	Flush() (*Step, error)
	Status() Status
}

// Config says which member an Engine is.
type Config struct {
	// Cluster may be of any epoch. If the store knows a later one, that counts.
	Cluster *cluster.Cluster
	Self    wire.MemberID
	Key     *identity.PrivateKey
	Store   kv.Reader
	Timing  Timing
	Coding  Coding
	// Proofs checks revealed secrets. Nil means the cluster's own verifier.
	Proofs sharing.Verifier
	// Founding promises that this is the member's very first start, and the
	// cluster's. Only a simulator can know that: a real directory may be a copy.
	Founding bool
	// KeepAll keeps this member from pruning, whatever the cluster allows.
	KeepAll bool
}

// Engine is one member. It is not safe for concurrent use.
type Engine struct {
	// cluster is the epoch that the log is in.
	cluster *cluster.Cluster
	self    wire.MemberID
	key     *identity.PrivateKey
	rules   protocol.Rules
	// corruptible says that a committee can hold k faulty members, so that
	// trust in one must not last.
	corruptible bool
	// horizon is how many instances past the last delivered one are kept, for
	// each source. It leaves room for lagging behind the source.
	horizon uint64

	store      kv.Reader
	proofs     sharing.Verifier
	checker    *Checker
	membership *Membership
	epochs     epochs
	retention  retention

	journal *kv.Journal
	log     *archive.Log
	beacon  *beacon.Beacon

	clock
	streams   []stream
	active    []wire.MemberID // the sources that may have open slots
	peers     []peer
	allotment allotment
	source    source
	coder     coder
	catchUp   catchUp
	survey    survey
	// restoring is nil unless the store was replaced, and history is still owed.
	restoring *restoring
	revotes   []*revote
	// owedResends lists the peers that have reconnected, and wait to be told everything.
	owedResends []wire.MemberID

	// rebuilds wait for the driver to take them.
	rebuilds []Rebuild

	out       protocol.Outbox
	unsaved   []*slot
	step      *Step
	openSlots int
	recovered uint64
}

// peer is what the engine remembers of another member.
type peer struct {
	version    wire.Version
	earlyVotes int32
	lag        uint64
	// server is made at its first request, and from then on is the driver's to use.
	server *archive.Server
	// debt runs ahead of the clock as it makes costly requests.
	debt instant
	// answered counts the small answers that it has drawn.
	answered uint64
	// connected is when its link last came up. resendDebt runs ahead of the clock
	// each time.
	connected, resendDebt instant
	// Until these, a large NOTIFY, BODY or PIECE is taken to be arriving from it.
	notifyingUntil, servingUntil, relayingUntil instant
	busy                                        busy

	// holds is how many of this member's instances it has last reported, and
	// regressed says that it once reported more.
	holds     uint64
	regressed bool
	// narrowUntil is set when the bodies of a range come from it out of order. That
	// passes, since one lost frame looks the same.
	narrowUntil instant
	// ahead says that it has history that this member is owed.
	ahead bool
	// freeReplies and offerDebt count what it has drawn to vote again.
	freeReplies uint64
	offerDebt   instant

	// It has said that it knows one epoch, and that its log has entered another.
	knows, entered wire.Epoch
	// tellAt is when it may next be told that it is behind, and missed says that a
	// frame of its was dropped for being ahead.
	tellAt instant
	missed bool
	// drawn counts the bytes that it has asked for about epochs, and drawDebt runs
	// ahead of the clock with them.
	drawn    uint64
	drawDebt instant
	// linkedAt is when its link came up, or last had room again. Earlier requests may be lost.
	linkedAt instant
	// floor is the first epoch that it says it has. askedForCertificate lets it answer
	// with a later one, once.
	floor               wire.Epoch
	askedForCertificate bool
	// seeksUntil is how long it is taken to lack a part of a snapshot that it has asked for.
	seeksUntil instant
	// wrongBases counts those that it has sent since it was last asked.
	wrongBases uint8
}

// Horizon is how many undelivered instances of one source a member keeps.
func Horizon(window int) uint64 { return uint64(max(32, 4*window)) }

// Advance implements Machine.
func (e *Engine) Advance(now time.Time) {
	before := e.now
	// It wakes at least for each gossip.
	if e.now = max(e.now, now.Sub(e.epoch)); e.now-before > e.timing.MaxTimeout && e.now-e.catchUp.nextGossip > e.timing.MaxTimeout {
		e.leapedAt = e.now
	}
	if !e.epochs.running {
		if e.now >= e.catchUp.nextGossip {
			e.gossip()
		}
		return
	}
	e.beacon.Advance(now)
	if e.now >= e.nextSweep {
		if e.now-e.nextSweep > e.timing.MinTimeout/4 {
			e.awakeSince = e.now
		}
		e.nextSweep = never
		e.poolDelays()
		e.endHold()
		e.sweepStreams()
		e.sweepResends()
		e.sweepCatchUp()
		e.sweepSurvey()
		e.sweepRestoring()
		e.sweepBacking()
		e.sweepGap()
	}
	if e.now >= e.catchUp.nextGossip {
		e.poolDelays()
		e.gossip()
	}
}

// Wake implements Machine.
func (e *Engine) Wake() time.Time {
	if e.owesInstance() {
		return e.epoch.Add(e.now)
	}
	if !e.epochs.running {
		return e.epoch.Add(min(e.epochs.wakeAt, e.catchUp.nextGossip))
	}
	wake := e.epoch.Add(min(e.nextSweep, e.epochs.wakeAt, e.catchUp.nextGossip, e.source.pacer.Wake(e.now)))
	if forBeacon := e.beacon.Wake(); !forBeacon.IsZero() && forBeacon.Before(wake) {
		return forBeacon
	}
	return wake
}

// OnlyReadies reports whether all that has gathered for the next step is READYs beside the
// short path of one round. The echoes that make them needless may be a moment away.
func (e *Engine) OnlyReadies() bool {
	return e.rules.OneRound && len(e.step.Sends) > 0 && len(e.step.Deliveries) == 0 && !slices.ContainsFunc(e.step.Sends, func(send Send) bool {
		return send.Message.Kind != wire.KindFallbackReady
	})
}

// Flush implements Machine.
func (e *Engine) Flush() (*Step, error) {
	if e.now >= e.epochs.wakeAt {
		e.pursueEpochs()
	}
	if e.owesInstance() {
		e.Propose(e.owedBatch())
	}
	if e.epochs.running {
		e.pursueRevotes()
	}
	e.saveSlots()
	step := e.step
	if e.journal.Pending() == 0 && e.journal.Err() == nil && step.silent() {
		return nil, nil
	}
	var err error
	if step.Writes, err = e.journal.Take(step.Writes); err != nil {
		return nil, err
	}
	e.weighStep(step)
	e.stamp()
	e.step, e.epochs.stamped = NewStep(), 0
	return step, nil
}

func (e *Engine) send(to wire.MemberID, m wire.Message) {
	e.step.Sends = append(e.step.Sends, Send{To: Only(to), Message: m})
}

func (e *Engine) sendToAll(m wire.Message) {
	e.step.Sends = append(e.step.Sends, Send{Message: m})
}

// sendToSome sends m to the next count peers in a rotation, whose place is kept
// in cursor. Repeated calls reach everyone.
func (e *Engine) sendToSome(cursor *int, count int, m wire.Message) {
	for tried := 0; count > 0 && tried < len(e.peers); tried++ {
		*cursor = (*cursor + 1) % len(e.peers)
		if to := wire.MemberID(*cursor); e.linked(to) {
			e.send(to, m)
			count--
		}
	}
}

// isPeer reports whether id is another member of the epoch that the log is in.
func (e *Engine) isPeer(id wire.MemberID) bool { return id != e.self && e.cluster.Active(id) }

func (e *Engine) blame(peer wire.MemberID, reason string) {
	e.step.Faults = append(e.step.Faults, Fault{Peer: peer, Reason: reason})
}
