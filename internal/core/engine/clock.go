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
	// Queueing is how much slower than twice its best an instance may be before its
	// source takes that for congestion. Coded bodies always go by the default.
	Queueing time.Duration
}

const usualQueueing = 125 * time.Millisecond

// WithDefaults fills in the zero fields.
func (t Timing) WithDefaults() Timing {
	t.MinTimeout = cmp.Or(t.MinTimeout, 2*time.Second)
	t.MaxTimeout = max(cmp.Or(t.MaxTimeout, time.Minute), t.MinTimeout)
	t.Gossip = cmp.Or(t.Gossip, time.Second)
	t.Queueing = cmp.Or(t.Queueing, usualQueueing)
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
	// overload is how long to put off new recoveries, while those of many sources stall.
	overload time.Duration
	// awakeSince is when the member last came out of a pause of its own, such as a
	// slow disk. Votes may have been waiting unread, so that time does not count.
	awakeSince instant
	// leapedAt is when the clock last leaped, as it does when it is set or the machine wakes.
	leapedAt instant
	// common is the timeout that all sources share, as of the last pooling, and
	// observed counts the deliveries that have been measured, and loaded those with messages.
	common      time.Duration
	nextPooling instant
	observed    uint64
	loaded      int
}

func newClock(timing Timing, now time.Time) clock {
	c := clock{timing: timing.WithDefaults(), epoch: now, nextSweep: never}
	c.common = c.coldTimeout()
	return c
}

// coldTimeout assumes, until there are measurements, that the network may be slow.
func (c *clock) coldTimeout() time.Duration { return min(2*c.timing.MinTimeout, c.timing.MaxTimeout) }

// since is how long something has taken, with no leap counted. One of weeks would
// otherwise pass for a round trip, or be held against a correct peer for as long.
func (c *clock) since(began instant) time.Duration { return c.now - max(began, c.leapedAt) }

// timeout is the least for which an instance may make no progress.
func (c *clock) timeout() time.Duration { return c.common }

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
		c.nextSweep = c.now + c.tick()
	}
}

func (c *clock) tick() time.Duration { return c.timing.MinTimeout / 16 }
