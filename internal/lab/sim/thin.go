package sim

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	// partTime is how often a node hears that more of a large frame has come.
	partTime = 50 * time.Millisecond
	// roundParts is how many of those a turn of every waiting peer may take.
	roundParts = 10
)

// sendPart sends the next packet of a queue's large first frame, and reports whether that
// was the last, which alone holds the message. The first is a single segment. Between
// packets other peers have their turns, as under TCP.
func (m *member) sendPart(to wire.MemberID, q *peerQueue, slowest pace) (last bool) {
	part, size := *q.frames[0], int32(segmentBytes)
	if q.sent > 0 {
		share := min(1, roundParts/float64(m.uplink.waiting+1))
		size = max(int32(min(share*float64(partTime)/float64(slowest), 1<<30)), 2*segmentBytes)
	}
	left := part.size - q.sent
	part.size, part.partial = min(size, left), size < left
	m.sendPacket(to, []*frame{&part}, onLink(int(part.size)))
	if q.sent += part.size; !part.partial {
		q.sent = 0
	}
	return !part.partial
}

// thinLink is the way into a member whose link has a speed of its own. Its peers
// may be much faster, so their connections take turns on it, as under TCP: votes
// from one peer overtake a large body from another.
type thinLink struct {
	waiting [][]arrival // by sender
	turn    int
}

// share queues sorted arrivals, and passes the packets that start before horizon.
// It returns when the next one starts.
func (d *downlink) share(arrivals []arrival, pace pace, horizon time.Duration, spare *spareBlocks) time.Duration {
	t := &d.thin
	for _, a := range arrivals {
		t.waiting[a.frame.from] = append(t.waiting[a.frame.from], a)
	}
	for {
		from, start := t.next(d.freeAt)
		if start >= horizon {
			return start
		}
		count := packetLength(t.waiting[from])
		d.pass(t.waiting[from][:count], pace, spare)
		t.waiting[from], t.turn = t.waiting[from][count:], from+1
	}
}

// next finds the sender that can start first on a link that is free from then on.
// Equals go in turn.
func (t *thinLink) next(freeAt time.Duration) (first int, start time.Duration) {
	start = never
	for i := range t.waiting {
		from := (t.turn + i) % len(t.waiting)
		if waiting := t.waiting[from]; len(waiting) > 0 && max(waiting[0].at, freeAt) < start {
			first, start = from, max(waiting[0].at, freeAt)
		}
	}
	return first, start
}
