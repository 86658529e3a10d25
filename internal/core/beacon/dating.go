package beacon

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const datesPerRound = 256

// dating finds the true place of secrets that were delivered late. Catch-up
// brings them source by source, so by their order here the first would look
// ancient. Until it is dated a secret does not age, nor ages any other.
//
// Peers say how long ago they delivered it, and the median of 2f+1 counts. That
// lies between two correct members' answers, and needs no shared clock.
//
// But up to 2f correct members can have had a secret long before the rest, with no
// check noticing, and whether the rest got it was its source's choice until now. So
// where that could seat a committee, their word must not make it old (earliest).
type dating struct {
	round   *round
	retryAt instant
	// attempts counts the rounds in a row that have dated nothing.
	attempts int
	// last is the last key asked about. A round that cannot be settled yet must
	// not hold up the rest.
	last     []byte
	nextPeer int
	lastTag  uint64
}

type round struct {
	tag      uint64
	ids      []secretID
	births   []births
	answered map[wire.MemberID]bool
}

// births is what peers say of one secret. A provisional date is from a peer that
// got the secret late itself, or is unsure of its clock.
type births struct{ firm, provisional []instant }

func (b *Beacon) leaveUndated(id secretID) {
	b.Journal.Set(id.key(undatedTable), nil)
	if b.dating.round == nil && b.calendar.sure {
		// Not at once, so that the rest of this batch of deliveries gathers first.
		b.dating.retryAt = min(b.dating.retryAt, b.now+10*time.Millisecond)
	}
}

// newTag tells the answers to one request from those to any earlier one.
func (b *Beacon) newTag() uint64 {
	b.dating.lastTag = max(uint64(b.now), b.dating.lastTag+1)
	return b.dating.lastTag
}

func datesRequest(tag uint64, ids []secretID) []byte {
	request := binary.AppendUvarint([]byte{askDatesMessage}, tag)
	for _, id := range ids {
		request = id.append(request)
	}
	return request
}

// askAgainAt is when to give up on answers, after so many attempts.
func (b *Beacon) askAgainAt(attempts int) instant {
	return b.now + min(min(time.Second, b.levelLife()/8)<<min(attempts, 5), b.levelLife()/4)
}

// datingPeers is how many are asked, so that 2f+1 correct ones are among them.
func (b *Beacon) datingPeers() int {
	if b.datesWidely() {
		return b.Cluster.Size() - 1
	}
	return min(3*b.Cluster.Faults+1, b.Cluster.Size()-1)
}

// datesWidely reports whether a date needs the word of 3f+1 peers. It does wherever
// steps matter, and so many correct ones are among those that a check hears.
func (b *Beacon) datesWidely() bool {
	return b.Cluster.Corruptible() && b.mustHear()-1 > 4*b.Cluster.Faults
}

func (b *Beacon) heardEnough(r *round) bool {
	return !b.datesWidely() || len(r.answered) >= b.mustHear()-1
}

// earliest is the first date that a secret which was delivered here at the given time
// may have. It was in no goal of the last check that passed. And if 3f+1 peers had it,
// 2f+1 correct ones did, so that every check since has found it.
func (b *Beacon) earliest(said births, delivered instant) instant {
	earliest := b.level.complete
	if b.datesWidely() {
		dates := slices.Sorted(slices.Values(slices.Concat(said.firm, said.provisional)))
		if len(dates) <= 3*b.Cluster.Faults {
			return delivered
		}
		earliest = max(earliest, dates[3*b.Cluster.Faults])
	}
	return min(earliest, delivered)
}

// askDates starts the next round, if any secret is undated.
func (b *Beacon) askDates() {
	d := &b.dating
	keys := b.firstKeys(undatedTable, d.last, datesPerRound)
	if len(keys) == 0 {
		keys = b.firstKeys(undatedTable, nil, datesPerRound)
	}
	if d.round, d.retryAt = nil, never; len(keys) == 0 {
		return
	}
	r := &round{tag: b.newTag(), births: make([]births, len(keys)), answered: make(map[wire.MemberID]bool)}
	for _, key := range keys {
		r.ids = append(r.ids, idIn(key))
	}
	d.round, d.last, d.retryAt = r, keys[len(keys)-1], b.askAgainAt(d.attempts)
	roll, request := b.Cluster.Roll(), datesRequest(r.tag, r.ids)
	for asked := 0; asked < b.datingPeers(); {
		d.nextPeer++
		if peer := roll[(int(b.Self)+d.nextPeer)%len(roll)]; peer != b.Self {
			b.Outbox.Send(peer, request)
			asked++
		}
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
		s := b.load(id)
		if s.standing == forgotten {
			s = secret{standing: isDelivered | isDoubtful, born: b.longAgo()}
		}
		if s.is(isDelivered) {
			ago = uint64(max(b.today()-s.born, 0)/time.Millisecond) + 1
		}
		_, undated := b.Journal.Get(id.key(undatedTable))
		answer = wire.AppendBool(binary.AppendUvarint(answer, ago), undated || s.is(isDoubtful) || !b.calendar.sure)
	}
	if d.Finish() == nil {
		b.Outbox.Send(from, answer)
	}
}

// longAgo is a date of birth that makes a secret due, for one whose true date is pruned.
func (b *Beacon) longAgo() instant {
	if passed := b.queue.stages[due].passed; len(passed) == timedKeyBytes {
		return timeIn(passed)
	}
	return b.today() - b.Cluster.CorruptionTime
}

// readDate adds a peer's answer about one secret to what the others have said.
func (b *Beacon) readDate(d *wire.Decoder, said *births) {
	ago, dates := d.Uvarint(), &said.firm
	if d.Bool() {
		dates = &said.provisional
	}
	if today := b.today(); ago > 0 {
		*dates = append(*dates, today-instant(min(ago-1, uint64(today/time.Millisecond)))*time.Millisecond)
	}
}

func (b *Beacon) onDates(from wire.MemberID, d *wire.Decoder) {
	switch tag, r, c := d.Uvarint(), b.dating.round, b.level.running; {
	case c != nil && tag == c.tag:
		b.onCheckAnswer(from, d)
	case r != nil && tag == r.tag && !r.answered[from]:
		b.onRoundAnswer(from, d)
	default:
		d.Rest()
	}
}

func (b *Beacon) onRoundAnswer(from wire.MemberID, d *wire.Decoder) {
	r, complete := b.dating.round, true
	r.answered[from] = true
	for i := range r.ids {
		said := &r.births[i]
		b.readDate(d, said)
		dates := len(said.firm)
		if len(r.answered) >= b.datingPeers() {
			dates += len(said.provisional)
		}
		complete = complete && dates > 2*b.Cluster.Faults
	}
	if complete && b.heardEnough(r) {
		b.settleDates()
	}
}

// settleDates ends a round, if there is one. What it cannot date is asked about again.
func (b *Beacon) settleDates() {
	if r := b.dating.round; r != nil {
		b.dating.attempts++
		for i, id := range r.ids {
			if b.heardEnough(r) {
				b.date(id, r.births[i])
			}
		}
	}
	b.askDates()
	b.finishCheck()
	b.admitHeld()
}

func (b *Beacon) date(id secretID, said births) {
	s, faults := b.load(id), b.Cluster.Faults
	delivered := min(s.born, b.today()) // the calendar may have been set back
	born, settled := said.settle(faults, delivered, b.today())
	if !settled {
		if delivered < s.born {
			s.born = delivered
			b.save(id, s)
		}
		return
	}
	earliest := b.earliest(said, delivered)
	s.standing |= when(earliest-born > b.levelLife()/8, isDoubtful)
	born = max(born, earliest)
	s.born, s.hiddenUntil, b.dating.attempts = born, born, 0
	s.standing |= when(len(said.firm) <= 2*faults && len(said.provisional) > 0, isDoubtful)
	b.save(id, s)
	b.Journal.Delete(id.key(undatedTable))
	b.noteExisted(born)
	b.hold(id, born)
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
