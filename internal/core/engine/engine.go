// Package engine is one member of a cluster, as a pure state machine: events go
// in, and a Step comes out. It has no goroutine, clock, socket, disk or
// randomness, so the node and the simulator run the very same code.
//
// Package protocol holds the rules of one instance. The engine adds what the
// paper leaves out: streams of instances (stream.go, propose.go), time
// (timers.go, timeout.go), lost and slow messages (early.go, repair.go,
// resend.go, transit.go), and members that were away (survey.go, progress.go,
// chase.go, restore.go), and members that have lost their disks (amnesia.go,
// revote.go, backing.go, blocked.go).
//
// A driver repeats these steps:
//
//  1. Advance the clock, and pass in any number of other events.
//  2. Flush, and make the step's writes visible in the store.
//  3. Release the step, in order. It may go on with 1 meanwhile.
package engine

import (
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
	Cluster *cluster.Cluster
	Self    wire.MemberID
	Key     *identity.PrivateKey
	Store   kv.Reader
	Timing  Timing
	// Proofs checks revealed secrets. Nil means the cluster's own verifier.
	Proofs sharing.Verifier
	// Founding promises that this is the member's very first start, and the
	// cluster's. Only a simulator can know that: a real directory may be a copy.
	Founding bool
}

// Engine is one member. It is not safe for concurrent use.
type Engine struct {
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
	membership *Membership

	journal *kv.Journal
	log     *archive.Log
	beacon  *beacon.Beacon

	clock
	streams []stream
	active  []wire.MemberID // the sources that may have open slots
	peers   []peer
	source  source
	catchUp catchUp
	survey  survey
	// restoring is nil unless the store was replaced, and history is still owed.
	restoring *restoring
	revotes   []*revote
	// owedResends lists the peers that have reconnected, and wait to be told everything.
	owedResends []wire.MemberID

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
	// Until these, a large NOTIFY or BODY is taken to be arriving from it.
	notifyingUntil, servingUntil instant

	// holds is how many of this member's instances it has last reported, and
	// regressed says that it once reported more.
	holds     uint64
	regressed bool
	// ahead says that it has history that this member is owed.
	ahead bool
	// freeReplies and offerDebt count what it has drawn to vote again.
	freeReplies uint64
	offerDebt   instant
}

// New starts a member from what its store holds.
func New(cfg Config, now time.Time) (*Engine, error) {
	c := cfg.Cluster
	e := &Engine{
		cluster:     c,
		self:        cfg.Self,
		key:         cfg.Key,
		rules:       protocol.Rules{Self: cfg.Self, Members: c.Size(), Faults: c.Faults, Threshold: c.Witnesses.K, OneRound: c.Rounds == 1},
		corruptible: c.Corruptible(),
		horizon:     Horizon(c.Window),
		store:       cfg.Store,
		journal:     kv.NewJournal(cfg.Store),
		clock:       newClock(cfg.Timing, now),
		streams:     make([]stream, c.Size()),
		peers:       make([]peer, c.Size()),
		source:      source{pacer: NewPacer(c.Window)},
		catchUp:     catchUp{nextPeer: int(cfg.Self)},
		step:        NewStep(),
	}
	e.membership = &Membership{Chain: cluster.NewChain(c), Latest: c, Current: c, Starts: []uint64{0}, Links: c.Members, MaxFrame: wire.MaxFrame(c.MessageCeiling())}
	e.log = archive.OpenLog(e.journal, c.Size())
	var err error
	e.beacon, err = beacon.New(beacon.Config{
		Cluster: c, Chain: e.membership.Chain, Self: cfg.Self, Key: cfg.Key, Journal: e.journal, Log: e.log,
		Outbox: beaconOutbox{e}, Proofs: cfg.Proofs, Founding: cfg.Founding,
	}, now)
	if err != nil {
		return nil, err
	}
	e.catchUp.nextGossip = e.gossipInterval()
	if cfg.Founding {
		e.survey.greeted = true
	} else {
		e.restore()
	}
	if err := e.journal.Err(); err != nil {
		return nil, err
	}
	return e, nil
}

// Horizon is how many undelivered instances of one source a member keeps.
func Horizon(window int) uint64 { return uint64(max(32, 4*window)) }

// Advance implements Machine.
func (e *Engine) Advance(now time.Time) {
	e.now = max(e.now, now.Sub(e.epoch))
	e.beacon.Advance(now)
	if e.now >= e.nextSweep {
		if e.now-e.nextSweep > e.timing.MinTimeout/4 {
			e.awakeSince = e.now
		}
		e.nextSweep = never
		e.poolDelays()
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
	wake := e.epoch.Add(min(e.nextSweep, e.catchUp.nextGossip, e.source.pacer.Wake(e.now)))
	if forBeacon := e.beacon.Wake(); !forBeacon.IsZero() && forBeacon.Before(wake) {
		return forBeacon
	}
	return wake
}

// Flush implements Machine.
func (e *Engine) Flush() (*Step, error) {
	if e.owesInstance() {
		e.Propose(new(wire.Batch))
	}
	e.pursueRevotes()
	e.saveSlots()
	step := e.step
	if e.journal.Pending() == 0 && e.journal.Err() == nil && step.silent() {
		return nil, nil
	}
	var err error
	if step.Writes, err = e.journal.Take(step.Writes); err != nil {
		return nil, err
	}
	e.step = NewStep()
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
	for sent := 0; sent < min(count, len(e.peers)-1); {
		*cursor = (*cursor + 1) % len(e.peers)
		if to := wire.MemberID(*cursor); to != e.self {
			e.send(to, m)
			sent++
		}
	}
}

func (e *Engine) blame(peer wire.MemberID, reason string) {
	e.step.Faults = append(e.step.Faults, Fault{Peer: peer, Reason: reason})
}
