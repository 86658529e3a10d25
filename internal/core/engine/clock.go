package engine

import (
	"cmp"
	"math"
	"time"
)

// Timing holds the bounds of the engine's timers. Safety depends on none of
// them. A zero field takes its default.
type Timing struct {
	// MinTimeout and MaxTimeout bound how long an instance may make no progress
	// before recovery starts. The defaults are 2 seconds and a minute.
	MinTimeout, MaxTimeout time.Duration
	// Gossip is how often a member of a small cluster tells a few peers its
	// progress. The default is a second.
	Gossip time.Duration
}

// WithDefaults fills in the zero fields.
func (t Timing) WithDefaults() Timing {
	t.MinTimeout = cmp.Or(t.MinTimeout, 2*time.Second)
	t.MaxTimeout = max(cmp.Or(t.MaxTimeout, time.Minute), t.MinTimeout)
	t.Gossip = cmp.Or(t.Gossip, time.Second)
	return t
}

// instant is a time, counted from the engine's start.
type instant = time.Duration

const never instant = math.MaxInt64

// clock is the engine's time, and its estimate of how long an instance takes.
type clock struct {
	timing    Timing
	epoch     time.Time
	now       instant
	nextSweep instant
	// awakeSince is when the member last came out of a pause of its own, such as a
	// slow disk. Votes may have been waiting unread, so that time does not count.
	awakeSince instant
	// smoothed and deviation follow delivery times as TCP follows round trips.
	smoothed, deviation time.Duration
	// longestGap is the longest that an instance has lately waited for a vote that
	// did come. Under a sudden load it grows before any delivery can be measured.
	longestGap time.Duration
}

func newClock(timing Timing, now time.Time) clock {
	timing = timing.WithDefaults()
	// Until there are measurements, assume that the network may be slow.
	return clock{timing: timing, epoch: now, nextSweep: never, deviation: timing.MinTimeout / 4}
}

func (c *clock) observe(took time.Duration) {
	c.deviation += ((took - c.smoothed).Abs() - c.deviation) / 4
	c.smoothed += (took - c.smoothed) / 8
	c.longestGap -= max(c.longestGap-took, 0) / 4
}

// timeout is how long an instance may make no progress. It is generous, since
// recovery costs n² messages just when the network is slowest.
func (c *clock) timeout() time.Duration {
	return min(max(2*(c.smoothed+4*c.deviation), 6*c.longestGap, c.timing.MinTimeout), c.timing.MaxTimeout)
}

// patience is how long to wait for something that is probably on its way.
func (c *clock) patience() time.Duration { return c.timeout() / 4 }

// backoff is base doubled for each failed attempt, within the longest timeout.
func (c *clock) backoff(base time.Duration, attempts int) time.Duration {
	return min(base<<min(attempts, 10), c.timing.MaxTimeout)
}

// needSweep asks for the timers to be looked at soon. All of them share one
// coarse tick, which runs only while something is waiting.
func (c *clock) needSweep() {
	if c.nextSweep == never {
		c.nextSweep = c.now + c.timing.MinTimeout/16
	}
}
