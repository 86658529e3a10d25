package engine

import "time"

// SteadyClock gives an engine wall time that never runs slower than real time. A
// machine that was suspended must see the time that it missed, and one whose
// clock is set back must not stop its timers. The zero value is ready.
type SteadyClock struct {
	told   time.Time
	toldAt time.Duration
}

// Read takes the wall clock, without a monotonic reading, and the real time since
// any fixed start.
func (c *SteadyClock) Read(wall time.Time, elapsed time.Duration) time.Time {
	if steady := c.told.Add(elapsed - c.toldAt); !c.told.IsZero() && steady.Sub(wall) > time.Millisecond {
		return steady
	}
	if wall.Before(c.told) {
		return c.told
	}
	c.told, c.toldAt = wall, elapsed
	return wall
}
