package beacon

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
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
	births   []births
	answered map[wire.MemberID]bool
	attempts int
}

// births is what peers say of one secret. A provisional date is from a peer that
// got the secret late itself, so it may be far too late.
type births struct{ firm, provisional []instant }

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
	r := &round{tag: uint64(b.now), births: make([]births, len(keys)), answered: make(map[wire.MemberID]bool)}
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
// one that is not delivered here, and with whether that is provisional.
func (b *Beacon) onAskDates(from wire.MemberID, d *wire.Decoder) {
	answer := binary.AppendUvarint([]byte{datesMessage}, d.Uvarint())
	for range datesPerRound {
		if !d.More() {
			break
		}
		id, ago := idIn(d.Take(idBytes)), uint64(0)
		if s := b.load(id); s.delivered {
			ago = uint64(max(b.now-s.born, 0)/time.Millisecond) + 1
		}
		_, provisional := b.Journal.Get(id.key(undatedTable))
		answer = wire.AppendBool(binary.AppendUvarint(answer, ago), provisional)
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
		ago, dates := d.Uvarint(), &r.births[i].firm
		if d.Bool() {
			dates = &r.births[i].provisional
		}
		if ago > 0 {
			*dates = append(*dates, b.now-instant(min(ago-1, uint64(b.now/time.Millisecond)))*time.Millisecond)
		}
		complete = complete && len(r.births[i].firm) > 2*b.Cluster.Faults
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

// settleDates ends a round. What it cannot date is asked about again.
func (b *Beacon) settleDates() {
	r := b.dating.round
	for i, id := range r.ids {
		s := b.load(id)
		born, settled := r.births[i].settle(b.Cluster.Faults, s.born, b.now)
		if !settled {
			continue
		}
		s.born, r.attempts = born, 0
		b.save(id, s)
		b.Journal.Delete(id.key(undatedTable))
		b.enqueue(id, s.born)
	}
	b.askDates()
}

// settle picks the date of a secret that was delivered here at the given time.
// Provisional dates count only if too few peers have better, as after a restart
// of the whole cluster.
func (said births) settle(faults int, delivered, now instant) (born instant, settled bool) {
	dates := said.firm
	if len(dates) <= 2*faults {
		dates = slices.Concat(dates, said.provisional)
	}
	slices.Sort(dates)
	switch {
	case len(dates) > 2*faults:
		return dates[len(dates)/2], true
	case faults == 0:
		return delivered, true
	case len(dates) == 2*faults:
		// The silent peers may be down for good, or only slow while half of these lie.
		// To skew a date by an hour, liars must keep a correct peer silent that long.
		early, late := dates[faults-1], dates[faults]
		return early + (late-early)/2, late-early <= now-delivered
	}
	return 0, false
}
