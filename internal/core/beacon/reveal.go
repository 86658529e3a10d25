package beacon

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/evidence"
	"github.com/witnesscast/witnesscast/internal/core/sharing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	shareRetry, maxShareRetry = 5 * time.Second, time.Hour
	sharesPerTick             = 32
	// attemptsOnConvict is how often a convicted source's secret is tried. Its
	// shares may open nothing.
	attemptsOnConvict = 4
	// maxGatherings bounds the secrets that one peer's shares have us gather for,
	// and gatheringLife how long. Holders send their shares again.
	maxGatherings = 256
	gatheringLife = time.Minute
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
	starter wire.MemberID
	expires instant
}

// startReveal has this member send its share of a secret that is still hidden.
func (b *Beacon) startReveal(id secretID) {
	if s := b.load(id); !s.proven && len(s.share) > 0 {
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
		if s := b.load(id); !s.proven && (attempts < attemptsOnConvict || !b.Convicted(id.source)) {
			b.scheduleShare(id, b.now+min(shareRetry<<attempts, maxShareRetry), min(attempts+1, 16))
			b.sendShare(id, s.share, attempts > 0)
		}
	}
	b.findNextSend()
}

// sendShare sends REVEAL to the lane's present witnesses, or to everyone once
// those have stayed silent.
func (b *Beacon) sendShare(id secretID, share []byte, toEveryone bool) {
	message, witnesses := append(id.append([]byte{revealMessage}), share...), b.Committee(id.source, id.number).V
	for member := range wire.MemberID(b.Cluster.Size()) {
		switch {
		case !toEveryone && !witnesses.Has(int(member)):
		case member == b.Self:
			b.gather(id, sharing.Share{Holder: member, Data: share})
		default:
			b.Outbox.Send(member, message)
		}
	}
}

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
	if g == nil || len(g.shares) > b.Cluster.Faults {
		return true
	}
	if !sharing.Check(b.Cluster.Size(), g.header.Commitment.Root, share) {
		return false
	}
	at, held := slices.BinarySearchFunc(g.shares, share, func(a, b sharing.Share) int { return int(a.Holder) - int(b.Holder) })
	if held {
		return true
	}
	if g.shares = slices.Insert(g.shares, at, share); len(g.shares) > b.Cluster.Faults {
		b.open(id, g)
	}
	return true
}

// open publishes DONE or FAILED, when this member's turn comes.
func (b *Beacon) open(id secretID, g *gathering) {
	proof, opened := sharing.Open(b.Cluster, g.header, g.shares)
	if !opened {
		b.accuse(evidence.OfBadShares(g.header, g.shares))
		return
	}
	witnesses := b.Committee(id.source, id.number).Potential
	place, isWitness := slices.BinarySearch(witnesses, b.Self)
	if isWitness {
		place = (place + int(id.number%uint64(len(witnesses)))) % len(witnesses)
	} else {
		place = (int(b.Self) + int(id.number%wire.MaxMembers)) % b.Cluster.Size()
	}
	b.awaitTurn(turn{subject: id, note: proofNote(id, proof)}, place)
}

// gatheringFor returns nil if there is no call, or no room, to gather a secret's shares.
func (b *Beacon) gatheringFor(id secretID, starter wire.MemberID) *gathering {
	r := &b.reveals
	if b.now >= r.nextExpiry {
		r.nextExpiry = b.now + gatheringLife/4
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
	if s := b.load(id); !s.delivered || s.proven {
		return nil
	}
	entry, found, err := archive.Instance(b.Journal.Reader(), id.source, id.number)
	if b.Journal.Fail(err); !found {
		return nil
	}
	if r.gatherings == nil {
		r.gatherings, r.startedBy = make(map[secretID]*gathering), make(map[wire.MemberID]int)
	}
	r.startedBy[starter]++
	r.gatherings[id] = &gathering{header: entry.Header, starter: starter, expires: b.now + gatheringLife}
	return r.gatherings[id]
}

func (b *Beacon) stopGathering(id secretID) {
	if g := b.reveals.gatherings[id]; g != nil {
		b.reveals.startedBy[g.starter]--
		delete(b.reveals.gatherings, id)
	}
}
