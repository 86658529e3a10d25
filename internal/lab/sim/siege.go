package sim

import (
	"context"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim/checker"
)

// A siege follows the disorder. The network is timely, so the checker can set
// deadlines, and the attack goes on while correct sources send.

const (
	// pulses is the most messages that a source sends of itself in a siege, and
	// patrols the most looks that the checker takes.
	pulses, patrols = 64, 1024
	pulsingSources  = 2
)

// Over reports whether the disorder and the siege have ended. Crashes, partitions,
// lost disks and jumps of the clock then do nothing.
func (w *World) Over() bool { return w.over }

// Every repeats an action until the run is Over. It first acts after one period.
func (w *World) Every(period time.Duration, action func()) {
	w.At(w.now+period, func() {
		if !w.over {
			action()
			w.Every(period, action)
		}
	})
}

// NextSeatCount is when the checker next counts the faulty members' seats, in the
// first lanes. An attack that aims at a committee must have it by then.
func (w *World) NextSeatCount() time.Duration {
	period := w.seatCountPeriod()
	return (w.now/period + 1) * period
}

func (w *World) seatCountPeriod() time.Duration { return w.cluster.CorruptionTime / 2 }

// Waiting reports whether a correct source has yet to deliver a message of its own.
func (w *World) Waiting(source wire.MemberID) bool { return w.checker.Waiting(source) }

// Hop is the longest that a small message takes on idle links, disks included.
func (w *World) Hop() time.Duration {
	network := w.config.Network
	hop := network.Latency + network.Jitter + 2*(w.config.DiskDelay+flushGap)
	if network.Tree {
		hop += network.Latency
	}
	return hop
}

func (w *World) besiege(ctx context.Context) error {
	if w.config.Siege == 0 || len(w.Correct()) == 0 {
		return nil
	}
	timing, length, load := w.config.Timing, w.config.Siege, w.config.Load
	terms := checker.Terms{Timing: timing, Hop: w.Hop(), ByteTime: float64(w.slowestPace()), Largest: max(load.Size, load.Large)}
	for _, host := range w.config.Hosts {
		terms.Offset = max(terms.Offset, host.Offset.Abs())
	}
	w.checker.BeginSiege(terms)
	w.Every(max(timing.MinTimeout/2, length/patrols), w.patrol)
	w.Every(max(timing.MinTimeout, length/pulses), w.pulse)
	if w.cluster.Layout() != nil && len(w.config.Changes) == 0 {
		w.At(w.NextSeatCount(), func() {
			w.countSeats()
			w.Every(w.seatCountPeriod(), w.countSeats)
		})
	}
	if err := w.RunUntil(ctx, w.now+length); err != nil {
		return err
	}
	for _, m := range w.members {
		w.checker.Stored(m.id, m.disk.size())
	}
	w.checker.EndSiege()
	return nil
}

// pulse keeps a few correct sources sending, one message at a time.
func (w *World) pulse() {
	correct := w.Correct()
	for _, source := range correct[:min(len(correct), pulsingSources)] {
		if !w.Waiting(source) {
			w.Offer(source, 1)
		}
	}
}

func (w *World) patrol() {
	statuses := make([]*engine.Status, len(w.members))
	for id, m := range w.members {
		if m.engine != nil && !m.faulty && w.cluster.Active(m.id) {
			status := m.engine.Status()
			statuses[id] = &status
			w.checker.Inspect(wire.MemberID(id), status)
		}
	}
	w.checker.Patrol(statuses, w.side != nil || (w.operators.tending && w.changing()))
}

// countSeats goes by the first correct member that believes its witnesses.
func (w *World) countSeats() {
	for _, m := range w.members {
		if m.engine != nil && !m.faulty && !m.engine.Status().Stale {
			w.checker.CountSeats(m.engine.Status().Beacon.Steps, m.engine.Beacon().Committee)
			return
		}
	}
}
