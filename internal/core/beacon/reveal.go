package beacon

import (
	"bytes"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/evidence"
	"github.com/witnesscast/witnesscast/internal/core/sharing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	sharesPerTick = 32
	// attemptsOnConvict is how often a convicted source's secret is tried under
	// cluster.ProofDealing, which has no way to settle a bad one.
	attemptsOnConvict = 4
	// maxGatherings bounds the secrets that one peer's shares have us gather for.
	// Holders send their shares again.
	maxGatherings = 256
)

// reveals is the paper's way to open a secret without its source: REVEAL, and
// then DONE or FAILED.
type reveals struct {
	// nextSend is when a share is next due to be sent, and lastSent the key of the
	// last that was.
	nextSend instant
	lastSent []byte

	gatherings map[secretID]*gathering
	startedBy  map[wire.MemberID]int
	nextExpiry instant
}

// gathering is the shares of one secret that a witness has been sent.
type gathering struct {
	header  *wire.Header
	shares  []sharing.Share
	opened  bool
	starter wire.MemberID
	expires instant
}

// shareRetry is how long the witnesses get, and maxShareRetry the longest that a
// holder then waits. Both are small beside the time until the secret's step.
func (b *Beacon) shareRetry() time.Duration { return min(5*time.Second, b.levelLife()/4) }

func (b *Beacon) maxShareRetry() time.Duration { return min(time.Hour, b.levelLife()) }

// restoreReveals brings forward the sends that a clock since set back has put far ahead.
func (b *Beacon) restoreReveals() {
	for _, key := range b.firstKeys(overdueTable, timed(overdueTable, b.now+b.maxShareRetry()+1), math.MaxInt) {
		b.Journal.Delete(key)
		b.scheduleShare(idIn(key), b.now+1, 0)
	}
	b.findNextSend()
}

// startReveal has this member send its share of a secret that is still hidden.
func (b *Beacon) startReveal(id secretID, s secret) {
	if len(s.share) > 0 {
		b.scheduleShare(id, b.now+1, 0)
	}
}

func (b *Beacon) scheduleShare(id secretID, at instant, attempts byte) {
	b.Journal.Set(id.timedKey(overdueTable, at), []byte{attempts})
	b.reveals.nextSend = min(b.reveals.nextSend, at)
}

func (b *Beacon) findNextSend() {
	b.reveals.nextSend = never
	for _, key := range b.firstKeys(overdueTable, b.reveals.lastSent, 1) {
		b.reveals.nextSend = max(timeIn(key), b.now+1)
	}
}

func (b *Beacon) sendOverdueShares() {
	for _, key := range b.firstKeys(overdueTable, b.reveals.lastSent, sharesPerTick) {
		if timeIn(key) > b.now {
			break
		}
		stored, _ := b.Journal.Get(key)
		id, attempts := idIn(key), wire.NewDecoder(stored).Byte()
		b.Journal.Delete(key)
		b.reveals.lastSent = key
		if s := b.load(id); !s.is(isSettled) && (b.isKeyed(id) || attempts < attemptsOnConvict || !b.Convicted(id.source)) {
			b.scheduleShare(id, b.now+min(b.shareRetry()<<attempts, b.maxShareRetry()), min(attempts+1, 16))
			b.sendShare(id, s.share, attempts > 0)
		}
	}
	b.findNextSend()
}

// sendShare sends REVEAL to the lane's present witnesses, or to everyone once
// those have stayed silent.
func (b *Beacon) sendShare(id secretID, share []byte, toEveryone bool) {
	message, witnesses := append(id.append([]byte{revealMessage}), share...), b.Committee(id.source, id.number).V
	for _, member := range b.Cluster.Roll() {
		switch {
		case !toEveryone && !witnesses.Has(int(member)):
		case member == b.Self:
			b.gather(id, sharing.Share{Holder: member, Data: share})
		default:
			b.Outbox.Send(member, message)
		}
	}
}

// IsShare reports whether a message between beacons is a REVEAL.
func IsShare(data []byte) bool { return len(data) > 0 && data[0] == revealMessage }

func (b *Beacon) onShare(from wire.MemberID, d *wire.Decoder) {
	id, share := idIn(d.Take(idBytes)), sharing.Share{Holder: from, Data: bytes.Clone(d.Rest())}
	if len(share.Data) == 0 || !b.gather(id, share) {
		d.Fail()
	}
}

// gather keeps a share, and opens the secret with the f+1st. It returns false
// for a share that the source did not deal to its holder.
func (b *Beacon) gather(id secretID, share sharing.Share) bool {
	g := b.gatheringFor(id, share.Holder)
	if g == nil || g.opened {
		return true
	}
	dealtIn := b.epochOf(id)
	if !sharing.Check(dealtIn.Slots(), g.header.Commitment.Root, share) {
		return false
	}
	// Holders that were away retry out of step with the rest, so it must outlast their pauses.
	g.expires = b.now + 3*b.maxShareRetry()
	at, held := slices.BinarySearchFunc(g.shares, share, func(a, b sharing.Share) int { return int(a.Holder) - int(b.Holder) })
	if held {
		return true
	}
	if g.shares = slices.Insert(g.shares, at, share); len(g.shares) > dealtIn.Faults {
		b.open(id, g)
		g.opened, g.shares, g.expires = true, nil, b.now+b.gatheringSlack()
	}
	return true
}

// open publishes DONE or FAILED, when this member's turn comes.
func (b *Beacon) open(id secretID, g *gathering) {
	key := sharing.Combine(g.shares)
	proof, _, valid := sharing.Unseal(b.verifierOf(b.epochOf(id)), g.header, key)
	if !valid {
		if isSigned(g.header) {
			b.accuse(evidence.OfBadShares(g.header, g.shares).In(b.epochOf(id)))
		}
		b.vouch(id)
		return
	}
	// A key that misses the root settles the secret too, and convicts its source.
	note := KeyNote(id.source, id.number, key)
	if !b.isKeyed(id) {
		note = ProofNote(id.source, id.number, proof)
	}
	witnesses := b.Committee(id.source, id.number).Potential
	place, isWitness := slices.BinarySearch(witnesses, b.Self)
	if isWitness {
		place = (place + int(id.number%uint64(len(witnesses)))) % len(witnesses)
	} else {
		place = (int(b.Self) + int(id.number%wire.MaxMembers)) % b.Cluster.Size()
	}
	b.awaitTurn(turn{subject: id, note: note}, place)
}

// gatheringFor returns nil if there is no call, or no room, to gather a secret's shares.
func (b *Beacon) gatheringFor(id secretID, starter wire.MemberID) *gathering {
	r := &b.reveals
	if b.now >= r.nextExpiry {
		r.nextExpiry = b.now + b.gatheringSlack()/4
		maps.DeleteFunc(r.gatherings, func(_ secretID, g *gathering) bool {
			if b.now >= g.expires {
				r.startedBy[g.starter]--
			}
			return b.now >= g.expires
		})
	}
	if g := r.gatherings[id]; g != nil || r.startedBy[starter] >= maxGatherings {
		return g
	}
	if s := b.load(id); !s.is(isDelivered) || s.is(isSettled) || !b.isNearlyOverdue(s) {
		return nil
	}
	header, _ := b.headerOf(id)
	if r.gatherings == nil {
		r.gatherings, r.startedBy = make(map[secretID]*gathering), make(map[wire.MemberID]int)
	}
	r.startedBy[starter]++
	r.gatherings[id] = &gathering{header: header, starter: starter, expires: b.now + b.gatheringSlack()}
	return r.gatherings[id]
}

// gatheringSlack is how far apart members may see a secret fall overdue.
func (b *Beacon) gatheringSlack() time.Duration { return 12 * b.shareRetry() }

// isNearlyOverdue keeps faulty holders from having shares kept for every pending secret.
func (b *Beacon) isNearlyOverdue(s secret) bool {
	next := b.headOf(&b.queue.stages[overdue])
	return s.is(isOverdue) || (b.isLevel() && (next == nil || s.born <= timeIn(next)+b.gatheringSlack()))
}

func (b *Beacon) stopGathering(id secretID) {
	if g := b.reveals.gatherings[id]; g != nil {
		b.reveals.startedBy[g.starter]--
		delete(b.reveals.gatherings, id)
	}
}
