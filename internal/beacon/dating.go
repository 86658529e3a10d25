package beacon

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/wire"
)

const (
	datesPerRound = 256
	datesRetry    = time.Second
	maxDatesRetry = 30 * time.Second
)

// dating finds the true place of secrets that were delivered late. Catch-up
// brings them source by source, so by their order here the first would look
// ancient. Until it is dated a secret does not age, nor ages any other.
//
// Peers say how long ago they delivered it, and the median of 2f+1 counts. That
// lies between two correct members' answers, and needs no shared clock.
type dating struct {
	round   *round
	retryAt instant
	// last is the last key asked about. A round that cannot be settled yet must
	// not hold up the rest.
	last     []byte
	nextPeer int
	// resetting lasts from a catch-up until all that it brought is dated.
	resetting bool
}

type round struct {
	// tag tells this round's answers from an earlier one's.
	tag      uint64
	ids      []secretID
	births   [][]instant
	answered map[wire.MemberID]bool
	attempts int
}

func (b *Beacon) leaveUndated(id secretID) {
	b.Journal.Set(id.key(undatedTable), nil)
	if b.dating.round == nil {
		// An empty round, so that the rest of this batch of deliveries gathers first.
		b.dating.round, b.dating.retryAt = new(round), b.now+10*time.Millisecond
	}
}

// askDates starts the next round, if any secret is undated.
func (b *Beacon) askDates() {
	d := &b.dating
	keys := b.firstKeys(undatedTable, d.last, datesPerRound)
	if len(keys) == 0 {
		keys = b.firstKeys(undatedTable, nil, datesPerRound)
	}
	if len(keys) == 0 {
		d.round, d.retryAt, d.resetting = nil, never, b.catchingUp
		return
	}
	r := &round{tag: uint64(b.now), births: make([][]instant, len(keys)), answered: make(map[wire.MemberID]bool)}
	if d.round != nil {
		r.tag, r.attempts = max(r.tag, d.round.tag+1), d.round.attempts
	}
	request := binary.AppendUvarint([]byte{askDatesMessage}, r.tag)
	for _, key := range keys {
		r.ids, request = append(r.ids, idIn(key)), idIn(key).append(request)
	}
	d.round, d.last, d.retryAt = r, keys[len(keys)-1], b.now+min(datesRetry<<min(r.attempts, 5), maxDatesRetry)
	size := b.Cluster.Size()
	for range min(3*b.Cluster.Faults+1, size-1) {
		d.nextPeer = d.nextPeer%(size-1) + 1
		b.Outbox.Send(wire.MemberID((int(b.Self)+d.nextPeer)%size), request)
	}
}

// onAskDates answers with each secret's age in milliseconds plus one, or 0 for
// one that is not delivered here.
func (b *Beacon) onAskDates(from wire.MemberID, d *wire.Decoder) {
	answer := binary.AppendUvarint([]byte{datesMessage}, d.Uvarint())
	for range datesPerRound {
		if !d.More() {
			break
		}
		var ago uint64
		if s := b.load(idIn(d.Take(idBytes))); s.delivered {
			ago = uint64(max(b.now-s.born, 0)/time.Millisecond) + 1
		}
		answer = binary.AppendUvarint(answer, ago)
	}
	if d.Finish() == nil {
		b.Outbox.Send(from, answer)
	}
}

func (b *Beacon) onDates(from wire.MemberID, d *wire.Decoder) {
	r := b.dating.round
	if tag := d.Uvarint(); r == nil || len(r.ids) == 0 || tag != r.tag || r.answered[from] {
		d.Rest()
		return
	}
	r.answered[from] = true
	complete := true
	for i := range r.ids {
		if ago := d.Uvarint(); ago > 0 {
			r.births[i] = append(r.births[i], b.now-instant(min(ago-1, uint64(b.now/time.Millisecond)))*time.Millisecond)
		}
		complete = complete && len(r.births[i]) > 2*b.Cluster.Faults
	}
	if complete {
		b.settleDates()
	}
}

func (b *Beacon) retryDates() {
	if len(b.dating.round.ids) > 0 {
		b.dating.round.attempts++
	}
	b.settleDates()
}

// settleDates ends a round. If only 2f peers have answered in all its time, the
// rest are faulty, and this member's own late date makes up the 2f+1.
func (b *Beacon) settleDates() {
	r, needed := b.dating.round, 2*b.Cluster.Faults+1
	for i, id := range r.ids {
		s, births := b.load(id), r.births[i]
		if len(births) == needed-1 {
			births = append(births, s.born)
		}
		if len(births) < needed {
			continue
		}
		slices.Sort(births)
		s.born, r.attempts = births[len(births)/2], 0
		b.save(id, s)
		b.Journal.Delete(id.key(undatedTable))
		b.enqueue(id, s.born)
	}
	b.askDates()
}
