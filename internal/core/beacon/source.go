package beacon

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/sharing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// idleSecrets is the time between secrets in a whole idle cluster whose sources
// otherwise put one on every instance.
const idleSecrets = 250 * time.Millisecond

// source is this member's state as a dealer of secrets, and what it knows of
// the others' pace.
type source struct {
	nextSecret instant
	// hasRipe says that proofs of its own are waiting to be published. lastRipe is
	// the key of the last that was.
	hasRipe  bool
	lastRipe []byte
	// The last dealing, which the engine asks for right after Attach.
	dealt       [][]byte
	dealtNumber uint64
	debts       []debts // by source
}

// debts run ahead of the clock for a source that goes too fast.
type debts struct{ secrets, notes instant }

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
	phase := instantOf(b.Cluster.Created) + interval/(2*size)*(2*instant(b.Self)+1)
	b.source.nextSecret = b.now + interval - ((b.now-phase)%interval+interval)%interval
}

// WantsInstance reports whether a secret or a note is due.
func (b *Beacon) WantsInstance() bool {
	// Where the grace is long, a proof can wait for the next secret's instance.
	hurried := b.source.hasRipe && b.grace() < 4*uint64(b.Cluster.Size())
	return hurried || b.now >= min(b.source.nextSecret, b.nextTurn())
}

// Attach returns what this member's next instance should carry. The commitment
// is nil unless a secret is due.
func (b *Beacon) Attach(number uint64, hasMessages bool) (commitment *wire.Commitment, notes [][]byte) {
	if b.now >= b.source.nextSecret || (b.rotates() && b.Cluster.SecretInterval == 0 && hasMessages) {
		commitment, b.source.dealt = sharing.Deal(b.Cluster, b.Key, b.Self, number)
		b.source.dealtNumber = number
		b.scheduleSecret()
	}
	return commitment, b.takeTurns(b.takeRipe())
}

// Shares returns every member's share of the secret in one of our instances.
func (b *Beacon) Shares(number uint64) (shares [][]byte) {
	if shares, b.source.dealt = b.source.dealt, nil; shares == nil || b.source.dealtNumber != number {
		_, shares = sharing.Deal(b.Cluster, b.Key, b.Self, number)
	}
	return shares
}

func (b *Beacon) ripen(id secretID) {
	if id.source == b.Self && !b.Cluster.WitnessReveal && !b.load(id).proven {
		b.Journal.Set(id.key(ripeTable), nil)
		if b.source.hasRipe = true; id.number <= idIn(b.source.lastRipe).number {
			b.source.lastRipe = nil
		}
	}
}

// takeRipe returns proofs of this member's own secrets that have reached age δ.
func (b *Beacon) takeRipe() (notes [][]byte) {
	if !b.source.hasRipe {
		return nil
	}
	keys := b.firstKeys(ripeTable, b.source.lastRipe, wire.MaxNotes/2)
	b.source.hasRipe = len(keys) == wire.MaxNotes/2
	for _, key := range keys {
		b.Journal.Delete(key)
		b.source.lastRipe = key
		if id := idIn(key); !b.load(id).proven {
			proof, _ := b.Key.Prove(b.Cluster.ID(), sharing.Input(id.source, id.number))
			notes = append(notes, proofNote(id, proof))
		}
	}
	return notes
}

// EchoAt is when to echo a NOTIFY with so many notes. It is later than now for a
// source that keeps issuing secrets at over twice the pace, or notes faster than
// they can be checked. Ask once for each.
func (b *Beacon) EchoAt(h *wire.Header, notes int) time.Time {
	if h.Commitment == nil && notes == 0 {
		return time.Time{}
	}
	if b.source.debts == nil {
		b.source.debts = make([]debts, b.Cluster.Size())
	}
	debt, secrets := &b.source.debts[h.Source], 0
	if h.Commitment != nil {
		secrets = 1
	}
	// The NOTIFYs of a correct source that was cut off can come in a bunch.
	bunch := 4*b.Cluster.Window + 8
	return time.Unix(0, int64(max(
		b.charge(&debt.secrets, min(b.Cluster.SecretInterval/2, 24*time.Hour), secrets, bunch),
		// Checking a note takes about 0.1 ms, so all f together get a tenth of a core.
		b.charge(&debt.notes, time.Duration(b.Cluster.Faults)*time.Millisecond, notes, bunch*wire.MaxNotes),
	)))
}

// charge adds count items to a debt, and returns when it is down to bunch of them.
func (b *Beacon) charge(debt *instant, each time.Duration, count, bunch int) instant {
	const longest = 10 * 365 * 24 * time.Hour // so that it cannot overflow
	if count == 0 {
		return 0
	}
	*debt = min(max(*debt, b.now)+each*instant(count), b.now+longest)
	return *debt - each*instant(bunch)
}
