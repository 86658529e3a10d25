package adversary

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

// Chaos mixes all the other attacks, by the run's seed, with crashes, partitions and
// other mishaps. The attacks that last join in where the run has a siege.
func Chaos(w *sim.World) {
	random, names, lasting := w.Random(), slices.Sorted(maps.Keys(attacks)), Lasting()
	// Attacks are strongest with every faulty member behind one of them.
	for left := w.Cluster().Faults; left > 0 && random.IntN(12) > 0; {
		count := left
		if random.IntN(3) == 0 {
			count = 1 + random.IntN(left)
		}
		attack := attacks[names[random.IntN(len(names))]]
		if w.Config().Siege > 0 && random.IntN(2) == 0 {
			attack = sieges[lasting[random.IntN(len(lasting))]].attack
		} else if w.Config().Coding == engine.CodingAlways && random.IntN(3) > 0 {
			attack = pieceAttacks[slices.Sorted(maps.Keys(pieceAttacks))[random.IntN(len(pieceAttacks))]]
		} else if random.IntN(4) == 0 {
			attack = equivocate
		}
		attack(recruit(w, count))
		left -= count
	}
	stalk(w, upTo(w, 30)) // sooner than it may, so as to strike within the run
	if random.IntN(2) == 0 {
		forceTimeouts(w)
	}
	disrupt(w)
	if w.Config().Siege > 0 && random.IntN(2) == 0 {
		Mishaps(w)
	}
	if len(w.Config().Changes) > 0 {
		upsetChanges(w)
	}
}

// disrupt schedules mishaps and partitions. Half fall within the first few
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
		powerCut(w, moment(), moment())
	}
	if random.IntN(4) == 0 {
		mishaps[random.IntN(len(mishaps))](w, moment(), moment())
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
