// Package beacon moves the witnesses, and keeps the record of who has cheated.
// Like the engine that owns it, it has no goroutine, clock or socket.
//
// A secret's life:
//
//  1. Its source commits to it in an instance's header, and deals shares (source.go).
//  2. Once delivered it joins a queue on disk, and ages as others follow (queue.go).
//     One that was delivered late takes its place from what peers say (dating.go).
//  3. At age δ its source publishes the key, in a note of a later instance. If it
//     does not, witnesses rebuild it from shares and publish it (reveal.go).
//  4. That settles it, as opened or as bad (settle.go).
//  5. At age 1.5δ an opened secret moves the walk by one step (walk.go).
//
// Notes travel inside instances, so all members get the same ones (notes.go).
//
// No step is optional: whoever could choose among steps could walk the faulty
// members into a committee. So the view is stale while a secret is past its step
// and unsettled, and while secrets may be being withheld from this member (level.go).
package beacon

import (
	"cmp"
	"fmt"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/sharing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

// Outbox is the beacon's way to its peers. Messages may be lost.
type Outbox interface {
	Send(to wire.MemberID, data []byte)
	// AskProgress asks for what Beacon.Progress takes.
	AskProgress(peer wire.MemberID)
	Blame(peer wire.MemberID, reason string)
}

// Config says whose beacon it is.
type Config struct {
	// Chain ends at the epoch that the log is in, which is Cluster.
	Chain   *cluster.Chain
	Cluster *cluster.Cluster
	Self    wire.MemberID
	Key     *identity.PrivateKey
	Journal *kv.Journal
	Log     *archive.Log
	Outbox  Outbox
	// Proofs checks the secrets of epoch 0. It is nil for the cluster's own.
	Proofs sharing.Verifier
	// Founding says that nothing has happened in the cluster yet.
	Founding bool
}

// lifetimeShare is the part of the corruption time for which a W is believed.
const lifetimeShare = 32

// instant is a time, in nanoseconds since 1970.
type instant = time.Duration

const never = instant(1<<63 - 1)

func instantOf(t time.Time) instant { return instant(t.UnixNano()) }

// Beacon is one member's. Under Bracha's protocol it only handles evidence.
type Beacon struct {
	Config
	now instant

	calendar  calendar
	level     level
	unsettled unsettled
	walk      walk
	probation probation
	// void remembers, by base ID, whether an earlier epoch's secrets are void.
	void     map[[32]byte]bool
	queue    queue
	dating   dating
	source   source
	reveals  reveals
	turns    []turn
	debts    []debts // by source
	convicts bitset.Set
	// keeps says that each cut has a snapshot, and capture is the one being taken.
	keeps   bool
	capture *Capture
}

// New restores a beacon from its journal.
func New(cfg Config, now time.Time) (*Beacon, error) {
	if cfg.Chain == nil {
		cfg.Chain = cluster.NewChain(cfg.Cluster)
	}
	b := &Beacon{Config: cfg, now: instantOf(now), void: map[[32]byte]bool{}, keeps: cfg.Chain.EverRetained()}
	b.source.nextSecret, b.reveals.nextSend, b.dating.retryAt, b.level.nextAt = never, never, never, never
	b.restoreEvidence()
	if b.rotates() {
		b.restoreWalk()
		b.restoreSecrets()
		b.restoreLevel()
	}
	return b, b.Journal.Err()
}

func (b *Beacon) restoreSecrets() {
	b.restoreQueue()
	b.restoreCalendar()
	b.restoreUnsettled()
	b.restoreSource()
	b.restoreReveals()
}

func (b *Beacon) rotates() bool { return b.Cluster.Protocol == cluster.WBB }

func (b *Beacon) damaged(what string) {
	b.Journal.Fail(fmt.Errorf("%w: bad record of %s", archive.ErrDamaged, what))
}

// CheckShare reports whether share is the one that c commits to for holder.
func CheckShare(members int, c *wire.Commitment, holder wire.MemberID, share []byte) bool {
	return sharing.Check(members, c.Root, sharing.Share{Holder: holder, Data: share})
}

// Advance sets the clock, and fires the timers that are due.
func (b *Beacon) Advance(now time.Time) {
	elapsed := max(instantOf(now)-b.now, 0)
	if b.now += elapsed; b.rotates() && b.isLeap(elapsed) {
		b.doubtCalendar()
	}
	if b.now >= b.level.nextAt {
		b.pursueCheck()
	}
	if b.now >= b.reveals.nextSend {
		b.sendOverdueShares()
	}
	if b.now >= b.dating.retryAt {
		b.settleDates()
	}
	b.admitHeld()
}

// Wake is when Advance is next needed, or zero. What is due already and waits
// only for an instance is WantsInstance's to report.
func (b *Beacon) Wake() time.Time {
	wake := min(b.reveals.nextSend, b.dating.retryAt, b.level.nextAt)
	if b.mayAdmit() {
		wake = b.now + 1
	}
	for _, due := range [...]instant{b.source.nextSecret, b.notesDue()} {
		if due > b.now {
			wake = min(wake, due)
		}
	}
	if wake == never {
		return time.Time{}
	}
	return time.Unix(0, int64(wake))
}

// Arrival is how an instance came to be delivered.
type Arrival uint8

// The arrivals. Only the first says when the other members delivered it.
const (
	OnTime  Arrival = iota
	Delayed         // it was open here for long
	Missed          // catch-up brought it
)

// Delivered takes each instance once it is in the log. share is nil if this
// member holds none.
func (b *Beacon) Delivered(h *wire.Header, share []byte, notes [][]byte, arrival Arrival) {
	if h.Commitment != nil {
		b.takeSecret(secretID{h.Source, h.Number}, share, arrival)
	}
	// Only members who still need a note check it, so a false one must not keep
	// them from the notes behind it.
	var fault error
	for _, note := range notes {
		fault = cmp.Or(fault, b.readNote(h.Source, note))
	}
	if fault != nil {
		b.Outbox.Blame(h.Source, "published a false note: "+fault.Error())
	}
	b.finishCheck()
}

func (b *Beacon) takeSecret(id secretID, share []byte, arrival Arrival) {
	s, born := b.load(id), max(b.today(), b.queue.newest+1)
	s.standing, s.share, s.born, s.hiddenUntil = s.standing|isDelivered, share, born, born
	if !s.is(isSettled) {
		b.countHidden(id, 1)
	}
	b.judgeEarlyClaims(id, &s)
	s.standing |= when(b.keeps && s.is(isOpened), isKept)
	b.save(id, s)
	switch b.noteArrival(id.source, arrival); {
	case arrival != OnTime || !b.isLevel():
		b.leaveUndated(id)
	case b.queue.holding:
		b.hold(id, born)
	default:
		b.enqueue(id, s)
	}
}

// The kinds of message between beacons.
const (
	revealMessage = iota + 1
	askDatesMessage
	datesMessage
)

// Receive takes a peer's message.
func (b *Beacon) Receive(from wire.MemberID, data []byte) {
	d := wire.NewDecoder(data)
	switch kind := d.Byte(); {
	case !b.Cluster.Active(from):
		d.Rest()
	case !b.rotates():
		d.Fail()
	case kind == revealMessage:
		b.onShare(from, d)
	case kind == askDatesMessage:
		b.onAskDates(from, d)
	case kind == datesMessage:
		b.onDates(from, d)
	default:
		d.Fail()
	}
	if d.Finish() != nil {
		b.Outbox.Blame(from, "sent a malformed or false message about secrets")
	}
}

// Stale reports whether this member's committees may be wrong, may have been
// chosen for it, or have stood still for long enough to be corrupted.
func (b *Beacon) Stale() bool { return b.WhyStale() != "" }

// WhyStale says why the view is stale, or is empty.
func (b *Beacon) WhyStale() string {
	switch {
	case !b.rotates():
		return ""
	case !b.isLevel() || b.queue.holding:
		return "it is not known to be level with all but f members"
	case b.Cluster.Dealing == cluster.KeyDealing && b.unsettled.due > 0:
		return "a secret is past its step, and still hidden"
	case b.probation.tooFew:
		return "too few members have had their keys for long enough to be witnesses"
	case !b.hasMixed():
		return "the walk has not mixed within the corruption time"
	}
	return ""
}

// Lifetime is how long an instance's witnesses are believed.
func (b *Beacon) Lifetime() time.Duration { return b.Cluster.CorruptionTime / lifetimeShare }

// Committee is an instance's witnesses at present, or nil if there are none.
func (b *Beacon) Committee(source wire.MemberID, number uint64) *witness.Committee {
	if !b.rotates() {
		return nil
	}
	return b.walk.oracle.Committee(b.walk.oracle.Layout().Lane(source, number))
}

// Status is a snapshot of a beacon.
type Status struct {
	Steps uint64
	// Stale says why the view is stale, or is empty. It matters only where k ≤ f.
	Stale string
	// Witnesses is the first lane's W.
	Witnesses, Convicted []wire.MemberID
}

// Status takes a snapshot.
func (b *Beacon) Status() Status {
	status := Status{Convicted: members(b.convicts), Stale: b.WhyStale()}
	if b.rotates() {
		status.Steps, status.Witnesses = b.walk.oracle.Steps(), members(b.walk.oracle.Committee(0).W)
	}
	return status
}

// Fate is what has become of a secret at one member.
type Fate struct{ Delivered, Due, Stepped, Bad, Forgotten bool }

// Fate is for a simulator to look at.
func (b *Beacon) Fate(source wire.MemberID, number uint64) Fate {
	s := b.load(secretID{source, number})
	if s.standing == forgotten {
		return Fate{Forgotten: true}
	}
	return Fate{Delivered: s.is(isDelivered), Due: s.is(isDue), Stepped: s.is(isDue) && s.is(isOpened), Bad: s.is(isBad)}
}

// Walk is a copy of the walk, which is public. An adversary can try steps on it.
func (b *Beacon) Walk() *witness.Oracle { return b.walk.oracle.Clone() }

func members(set bitset.Set) (ids []wire.MemberID) {
	for member := range set.All() {
		ids = append(ids, wire.MemberID(member))
	}
	return ids
}
