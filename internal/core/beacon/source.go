package beacon

import (
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/sharing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// idleSecrets is the time between secrets in a whole idle cluster whose sources
// otherwise put one on every instance.
const idleSecrets = 250 * time.Millisecond

// source is this member's state as a dealer of secrets, and a publisher of notes.
type source struct {
	nextSecret instant
	// hasRipe says that secrets of its own are waiting to be revealed. lastRipe is
	// the key of the last that was.
	hasRipe  bool
	lastRipe []byte
	// vouchers are the secrets that it has found to be bad, and is yet to call so.
	vouchers []secretID
	// The last dealing, which the engine asks for right after Attach.
	dealt       [][]byte
	dealtNumber uint64
	// debt runs ahead of the clock as it publishes notes.
	debt instant
}

func (b *Beacon) restoreSource() {
	b.scheduleSecret()
	b.source.hasRipe = len(b.firstKeys(ripeTable, nil, 1)) > 0
}

// scheduleSecret finds this member's next slot. The members' slots are spread
// evenly over the interval, so that all deliver the secrets in one order.
func (b *Beacon) scheduleSecret() {
	size, interval := instant(b.Cluster.Size()), b.Cluster.SecretInterval
	if interval == 0 {
		interval = size * idleSecrets
	}
	place, _ := slices.BinarySearch(b.Cluster.Roll(), b.Self)
	phase := instantOf(b.Cluster.Created) + interval/(2*size)*(2*instant(place)+1)
	b.source.nextSecret = b.now + interval - ((b.now-phase)%interval+interval)%interval
}

// WantsInstance reports whether a secret or a note is due.
func (b *Beacon) WantsInstance() bool { return b.now >= min(b.source.nextSecret, b.notesDue()) }

// notesDue is when a note next needs an instance of its own.
func (b *Beacon) notesDue() instant {
	due := b.nextTurn()
	// Where the grace is long, these can wait for the next secret's instance, if they fit.
	waiting := len(b.source.vouchers)
	if waiting >= wire.MaxNotes || ((b.source.hasRipe || waiting > 0) && b.grace() < 4*uint64(b.Cluster.Size())) {
		due = b.now
	}
	if due == never {
		return never
	}
	return max(due, b.mayPublishAt())
}

// Attach returns what this member's next instance should carry. The commitment
// is nil unless a secret is due.
func (b *Beacon) Attach(number uint64, hasMessages bool) (commitment *wire.Commitment, notes [][]byte) {
	if b.now >= b.source.nextSecret || (b.rotates() && b.Cluster.SecretInterval == 0 && hasMessages) {
		commitment, b.source.dealt = sharing.Deal(b.Cluster, b.Key, b.Self, number)
		b.source.dealtNumber = number
		b.scheduleSecret()
	}
	p := b.newParcel(commitment != nil, hasMessages)
	b.takeRipe(&p)
	b.takeTurns(&p)
	for s := &b.source; len(s.vouchers) > 0 && p.add(VoucherNote(s.vouchers[0].source, s.vouchers[0].number)); {
		s.vouchers = s.vouchers[1:]
	}
	b.payFor(p)
	return commitment, p.notes
}

// Shares returns every member's share of the secret in one of our instances.
func (b *Beacon) Shares(number uint64) (shares [][]byte) {
	if shares, b.source.dealt = b.source.dealt, nil; shares == nil || b.source.dealtNumber != number {
		_, shares = sharing.Deal(b.Cluster, b.Key, b.Self, number)
	}
	return shares
}

func (b *Beacon) ripen(id secretID, s secret) {
	if id.source == b.Self && !b.Cluster.WitnessReveal && !s.is(isSettled) && b.epochOf(id).Holds(b.Self, b.Key.Public()) {
		b.Journal.Set(id.key(ripeTable), nil)
		if b.source.hasRipe = true; id.number <= idIn(b.source.lastRipe).number {
			b.source.lastRipe = nil
		}
	}
}

// takeRipe reveals this member's own secrets that have reached age δ.
func (b *Beacon) takeRipe(p *parcel) {
	if !b.source.hasRipe {
		return
	}
	keys := b.firstKeys(ripeTable, b.source.lastRipe, wire.MaxNotes/2)
	for _, key := range keys {
		if id := idIn(key); !b.load(id).is(isSettled) && !p.add(b.ownReveal(id)) {
			return
		}
		b.Journal.Delete(key)
		b.source.lastRipe = key
	}
	b.source.hasRipe = len(keys) == wire.MaxNotes/2
}

func (b *Beacon) ownReveal(id secretID) []byte {
	if b.isKeyed(id) {
		return KeyNote(id.source, id.number, sharing.KeyOf(b.epochOf(id), b.Key, id.source, id.number))
	}
	proof, _ := b.Key.Prove(b.Cluster.ID(), sharing.Input(id.source, id.number))
	return ProofNote(id.source, id.number, proof)
}

// vouch has this member call a secret bad, once it has seen its shares fail.
func (b *Beacon) vouch(id secretID) {
	waiting := &b.source.vouchers
	if b.isKeyed(id) && len(*waiting) < maxWaiting && !slices.Contains(*waiting, id) && !b.load(id).vouchers.Has(int(b.Self)) {
		*waiting = append(*waiting, id)
	}
}
