package mesh

import "time"

const (
	// ackSlack is longer than any system delays an ACK.
	ackSlack = 250 * time.Millisecond
	// packetBytes is about what fits in one packet.
	packetBytes = 1400
	// A writer that holds back looks for an ACK at pauses within these.
	minPause, maxPause = 50 * time.Millisecond, 400 * time.Millisecond
)

// acks is what the kernel knows of a connection's progress.
type acks struct {
	// bytes have been acknowledged, and outstanding says that more have not.
	bytes       uint64
	outstanding bool
	// bestTrip is the shortest round trip ever.
	bestTrip time.Duration
}

// congestion decides when small frames should wait for company. A vote sent alone
// takes five times its size on the link, and the kernel would queue such packets
// without end. This is Nagle's rule, but only while ACKs come late: on a free
// link it would add a round trip to each phase.
type congestion struct {
	// One write at a time is watched: it ended at byte mark, at time marked.
	mark   uint64
	marked time.Time
	// late is how long its ACK may take on a free link.
	late      time.Duration
	congested bool
}

// holds reports whether a small write should wait. It calls look seldom while
// the link is free.
func (c *congestion) holds(now time.Time, look func() acks) bool {
	if c.mark == 0 || (!c.congested && now.Sub(c.marked) < c.late) {
		return false
	}
	state := look()
	c.late = ackSlack + 2*state.bestTrip
	late := now.Sub(c.marked) >= c.late
	if state.outstanding && state.bytes < c.mark {
		c.congested = c.congested || late
		return c.congested
	}
	c.mark, c.congested = 0, c.congested && late
	return false
}

// pause is how long to hold back before the next look.
func (c *congestion) pause(now time.Time) time.Duration {
	return min(max(now.Sub(c.marked)/2, minPause), maxPause)
}

// wrote notes a write, and how many bytes the connection has now taken in all.
func (c *congestion) wrote(now time.Time, total uint64) {
	if c.mark == 0 {
		c.mark, c.marked = total, now
	}
}
