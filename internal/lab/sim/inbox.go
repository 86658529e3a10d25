package sim

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// farTurns is how many turns ahead an arrival may be and still wait unsorted.
const farTurns = 3

type arrival struct {
	at    time.Duration
	frame *frame
}

// mailbox is the part of a member that its peers write to. All mailboxes lie
// side by side, so a broadcast touches little memory.
type mailbox struct {
	arrivals line // in the order of sending
	// due is when the member's next turn starts, or never.
	due time.Duration
}

// post lets a frame's first byte reach a member's link at the given time.
func (w *World) post(to wire.MemberID, at time.Duration, f *frame) {
	box := &w.mailboxes[to]
	box.arrivals.push(arrival{at, f}, &w.spare)
	if at < box.due {
		w.schedule(to, at)
	}
}

// downlink is a member's way in. Packets pass it one after the other.
type downlink struct {
	far agenda[*frame]
	// passed holds frames in order, each with the time of its last byte.
	passed line
	freeAt time.Duration
	thin   thinLink
}

// collect moves what arrives before horizon from the mailbox onto the downlink.
// It returns when the first of the rest arrives.
func (m *member) collect(horizon time.Duration) (next time.Duration) {
	w, d := m.world, &m.downlink
	box, due := &w.mailboxes[m.id], w.sorter.input[:0]
	for d.far.next() < horizon {
		at, f := d.far.take()
		due = append(due, arrival{at, f})
	}
	kept, next := line{}, never
	for !box.arrivals.empty() {
		switch a := box.arrivals.pop(&w.spare); {
		case a.at < horizon:
			due = append(due, a)
		case a.at-horizon < farTurns*w.config.Network.Latency:
			kept.push(a, &w.spare)
			next = min(next, a.at)
		default:
			d.far.add(a.at, a.frame)
		}
	}
	box.arrivals, w.sorter.input = kept, due
	if m.ownPace > 0 {
		next = min(next, d.share(w.sorter.sort(), m.ownPace, horizon, &w.spare))
	} else {
		d.pass(w.sorter.sort(), w.pace, &w.spare)
	}
	return min(next, d.far.next())
}

// pass queues sorted arrivals.
func (d *downlink) pass(arrivals []arrival, pace pace, spare *spareBlocks) {
	var end int
	for start := 0; pace > 0 && start < len(arrivals); start = end {
		end = start + packetLength(arrivals[start:])
		bytes := 0
		for _, a := range arrivals[start:end] {
			bytes += int(a.frame.size)
		}
		d.freeAt = max(d.freeAt, arrivals[start].at) + pace.of(onLink(bytes))
		for i := start; i < end; i++ {
			arrivals[i].at = d.freeAt
		}
	}
	for _, a := range arrivals {
		d.passed.push(a, spare)
	}
}

// packetLength counts the frames of the first packet: those from one sender at
// one time. A part of a large frame travels alone.
func packetLength(arrivals []arrival) int {
	first := arrivals[0]
	for i, a := range arrivals[1:] {
		if first.frame.partial || a.frame.partial || a.at != first.at || a.frame.from != first.frame.from {
			return i + 1
		}
	}
	return len(arrivals)
}

// sorter is a stable radix sort by time, with memory that all members share.
type sorter struct{ input, spare []arrival }

// fewArrivals is the number below which insertion is quicker.
const fewArrivals = 40

func (s *sorter) sort() []arrival {
	if len(s.input) < fewArrivals {
		for i, a := range s.input {
			for ; i > 0 && s.input[i-1].at > a.at; i-- {
				s.input[i] = s.input[i-1]
			}
			s.input[i] = a
		}
		return s.input
	}
	low, high := never, time.Duration(0)
	for _, a := range s.input {
		low, high = min(low, a.at), max(high, a.at)
	}
	for shift := 0; (high-low)>>shift > 0; shift += 8 {
		s.sortByDigit(low, shift)
	}
	return s.input
}

func (s *sorter) sortByDigit(low time.Duration, shift int) {
	var places [257]int32
	for _, a := range s.input {
		places[int(byte((a.at-low)>>shift))+1]++
	}
	for digit := range 256 {
		places[digit+1] += places[digit]
	}
	if cap(s.spare) < len(s.input) {
		s.spare = make([]arrival, cap(s.input))
	}
	sorted := s.spare[:len(s.input)]
	for _, a := range s.input {
		place := &places[byte((a.at-low)>>shift)]
		sorted[*place] = a
		*place++
	}
	s.input, s.spare = sorted, s.input
}
