package sim

import (
	"math"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Host is the machine that a member runs on. Its zero value is a right clock,
// and the network's link.
type Host struct {
	// Offset is how far its clock is ahead at the start, and Drift the share by
	// which it runs fast. Either may be negative.
	Offset time.Duration
	Drift  float64
	// Bandwidth takes the place of the network's, unless it is zero.
	Bandwidth float64
	// KeepAll keeps its member from pruning. ApplicationLag is how late its application
	// comes to each cut.
	KeepAll        bool
	ApplicationLag time.Duration
}

// farFuture keeps a machine's wish to sleep for ever from overflowing.
const farFuture = 100 * 365 * 24 * time.Hour

// clock is a host's clock, as a node reads it. Between jumps the two run alike, so
// the node's rule is asked only at a jump.
type clock struct {
	created time.Time
	drift   float64
	// offset is the host's, and seen what the running member has made of it.
	offset, seen time.Duration
	steady       engine.SteadyClock
}

func (c *clock) start() { c.seen, c.steady = c.offset, engine.SteadyClock{} }

func (c *clock) jump(by time.Duration) {
	c.steady.Read(c.created.Add(c.offset), 0)
	c.offset += by
	c.seen = c.steady.Read(c.created.Add(c.offset), 0).Sub(c.created)
}

func (c *clock) read(now time.Duration) time.Time {
	return c.created.Add(now + c.seen + time.Duration(c.drift*float64(now)))
}

// when is the simulated time at which the clock will show reading.
func (c *clock) when(reading time.Time) time.Duration {
	at := min(reading.Sub(c.created), farFuture) - c.seen
	if c.drift == 0 {
		return at
	}
	return time.Duration(math.Ceil(float64(at)/(1+c.drift))) + 1
}

// JumpClock sets a member's clock forward, or back if by is negative.
func (w *World) JumpClock(id wire.MemberID, by time.Duration) {
	if w.over {
		return
	}
	w.trace.note("the clock of m%d jumps by %v", id, by)
	m := w.members[id]
	m.clock.jump(by)
	m.excusedUntil = w.now + w.cluster.CorruptionTime
	w.checker.ClockJumped(id)
	m.advanced -= flushGap
	m.poke()
}

// staleFromAJump reports whether a correct member is stale within a corruption time
// of a jump of its clock.
func (w *World) staleFromAJump() bool {
	return slices.ContainsFunc(w.members, func(m *member) bool {
		return !m.faulty && m.engine != nil && w.now < m.excusedUntil && m.engine.Status().Stale
	})
}

// pace is the speed of the member's link at present.
func (m *member) pace() pace {
	if m.ownPace > 0 {
		return m.ownPace
	}
	return m.world.pace
}

func (w *World) slowestPace() (slowest pace) {
	for _, m := range w.members {
		slowest = max(slowest, m.pace())
	}
	return slowest
}
