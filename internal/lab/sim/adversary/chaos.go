package adversary

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

// Chaos mixes all the other attacks, by the run's seed, with crashes and partitions.
func Chaos(w *sim.World) {
	random, names := w.Random(), slices.Sorted(maps.Keys(attacks))
	// Attacks are strongest with every faulty member behind one of them.
	for left := w.Cluster().Faults; left > 0 && random.IntN(12) > 0; {
		count := left
		if random.IntN(3) == 0 {
			count = 1 + random.IntN(left)
		}
		name := names[random.IntN(len(names))]
		if random.IntN(4) == 0 {
			name = "equivocate"
		}
		attacks[name](recruit(w, count))
		left -= count
	}
	stalk(w, upTo(w, 30)) // sooner than it may, so as to strike within the run
	if random.IntN(2) == 0 {
		forceTimeouts(w)
	}
	disrupt(w)
}

// disrupt schedules crashes and partitions. Half fall within the first few
// message delays, when the most instances are half done.
func disrupt(w *sim.World) {
	random, span := w.Random(), cmp.Or(w.Config().Disorder, 10*time.Second)
	moment := func() time.Duration {
		if random.IntN(2) == 0 {
			return upTo(w, 8)
		}
		return time.Duration(random.Int64N(int64(span)))
	}
	for range random.IntN(3) {
		at, pause, victims := moment(), moment(), chosen(w)
		for _, member := range victims[:min(len(victims), 1+random.IntN(8))] {
			w.At(at, func() { w.Crash(member) })
			w.At(at+pause, func() { w.Restart(member) })
		}
	}
	for range random.IntN(4) / 2 {
		at, side := moment(), chosen(w)
		w.At(at, func() { w.Partition(side) })
		w.At(at+moment(), w.Heal)
	}
}

func chosen(w *sim.World) (members []wire.MemberID) {
	for member, heads := range coins(w) {
		if heads {
			members = append(members, wire.MemberID(member))
		}
	}
	return members
}
