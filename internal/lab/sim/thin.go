package sim

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// pieceTime is how often a node hears that more of a large frame has come.
const pieceTime = 50 * time.Millisecond

// sendInPieces sends a large frame as packets of about pieceTime each, after a
// first one of a single segment. Only the last holds the message.
func (m *member) sendInPieces(to wire.MemberID, f *frame, slowest pace) {
	each := max(int32(min(float64(pieceTime)/float64(slowest), 1<<30)), 2*segmentBytes)
	for left, size := f.size, int32(segmentBytes); left > 0; left, size = left-size, each {
		piece := *f
		piece.size, piece.partial = min(size, left), size < left
		m.sendPacket(to, []*frame{&piece}, onLink(int(piece.size)))
	}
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
func (d *downlink) share(arrivals []arrival, pace pace, horizon time.Duration) time.Duration {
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
		d.pass(t.waiting[from][:count], pace)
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
