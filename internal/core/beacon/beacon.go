// Package beacon moves the witnesses, and keeps the record of who has cheated.
// Like the engine that owns it, it has no goroutine, clock or socket.
//
// A secret's life:
//
//  1. Its source commits to it in an instance's header, and deals shares (source.go).
//  2. Once delivered it joins a queue on disk, and ages as others follow (queue.go).
//     One that was delivered late takes its place from what peers say (dating.go).
//  3. At age δ its source publishes the proof, in a note of a later instance. If it
//     does not, witnesses rebuild it from shares and publish it (reveal.go).
//  4. At age 1.5δ it moves the walk by one step (walk.go).
//
// Notes travel inside instances, so all members get the same ones (notes.go).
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
	Blame(peer wire.MemberID, reason string)
}

// ProofVerifier checks a VRF proof. A simulator's may remember results.
type ProofVerifier interface {
	VerifyProof(member int, input []byte, proof identity.Proof) (identity.Output, bool)
}

// Config says whose beacon it is.
type Config struct {
	Cluster *cluster.Cluster
	Self    wire.MemberID
	Key     *identity.PrivateKey
	Journal *kv.Journal
	Outbox  Outbox
	// Proofs is nil for the cluster's keyring.
	Proofs ProofVerifier
}

// instant is a time, in nanoseconds since 1970.
type instant = time.Duration

const never = instant(1<<63 - 1)

func instantOf(t time.Time) instant { return instant(t.UnixNano()) }

// Beacon is one member's. Under Bracha's protocol it only handles evidence.
type Beacon struct {
	Config
	now instant

	walk     walk
	queue    queue
	dating   dating
	source   source
	reveals  reveals
	turns    []turn
	convicts bitset.Set

	catchingUp bool
}

// New restores a beacon from its journal.
func New(cfg Config, now time.Time) (*Beacon, error) {
	if cfg.Proofs == nil {
		cfg.Proofs = cfg.Cluster.Keyring()
	}
	b := &Beacon{Config: cfg, now: instantOf(now)}
	b.source.nextSecret, b.reveals.nextSend, b.dating.retryAt = never, never, never
	b.restoreEvidence()
	if b.rotates() {
		b.restoreWalk()
		b.restoreQueue()
		b.restoreSource()
		b.findNextSend()
		b.askDates()
	}
	return b, b.Journal.Err()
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
	b.now = max(b.now, instantOf(now))
	if b.now >= b.reveals.nextSend {
		b.sendOverdueShares()
	}
	if b.now >= b.dating.retryAt {
		b.retryDates()
	}
}

// Wake is when Advance is next needed, or zero. What is due already and waits
// only for an instance is WantsInstance's to report.
func (b *Beacon) Wake() time.Time {
	wake := min(b.reveals.nextSend, b.dating.retryAt)
	for _, due := range [...]instant{b.source.nextSecret, b.nextTurn()} {
		if due > b.now {
			wake = min(wake, due)
		}
	}
	if wake == never {
		return time.Time{}
	}
	return time.Unix(0, int64(wake))
}

// Delivered takes each instance as it enters the log. share is nil if this
// member holds none. late says that peers delivered it some time ago.
func (b *Beacon) Delivered(h *wire.Header, share []byte, notes [][]byte, late bool) {
	// Only members who still need a note check it, so a false one must not keep
	// them from the notes behind it.
	var fault error
	for _, note := range notes {
		fault = cmp.Or(fault, b.readNote(note))
	}
	if fault != nil {
		b.Outbox.Blame(h.Source, "published a false note: "+fault.Error())
	}
	if h.Commitment == nil {
		return
	}
	id := secretID{h.Source, h.Number}
	s := b.load(id)
	// It is the youngest, even if the clock has been set back.
	s.delivered, s.share, s.born = true, share, max(b.now, b.queue.newest+1)
	b.save(id, s)
	if late || b.catchingUp {
		b.leaveUndated(id)
	} else {
		b.enqueue(id, s.born)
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

// SetCatchingUp says whether the member may be missing much of the log.
func (b *Beacon) SetCatchingUp(catchingUp bool) {
	b.catchingUp = catchingUp
	b.dating.resetting = catchingUp || (b.dating.resetting && b.dating.round != nil)
}

// Committee is an instance's witnesses at present, or nil if there are none.
func (b *Beacon) Committee(source wire.MemberID, number uint64) *witness.Committee {
	if !b.rotates() {
		return nil
	}
	return b.walk.oracle.Committee(b.Cluster.Layout().Lane(source, number))
}

// Status is a snapshot of a beacon.
type Status struct {
	Steps uint64
	// Witnesses is the first lane's W.
	Witnesses, Convicted []wire.MemberID
}

// Status takes a snapshot.
func (b *Beacon) Status() Status {
	status := Status{Convicted: members(b.convicts)}
	if b.rotates() {
		status.Steps, status.Witnesses = b.walk.oracle.Steps(), members(b.walk.oracle.Committee(0).W)
	}
	return status
}

func members(set bitset.Set) (ids []wire.MemberID) {
	for member := range set.All() {
		ids = append(ids, wire.MemberID(member))
	}
	return ids
}
