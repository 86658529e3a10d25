package checker

import (
	"math/bits"

	"github.com/witnesscast/witnesscast/internal/core/odds"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

const (
	countedLanes = 8
	// falseAlarm bounds the chance that a run with honest walks fails the check of
	// seats: once in 333 campaigns of 300,000 such runs. It is split between the
	// first lane, at which an attack aims, and all counted lanes together.
	falseAlarm = 1e-8
	// maxCounted bounds the committees in one tally.
	maxCounted = 512
)

// seats tallies the faulty members' seats at times fixed in advance. Lanes start
// at independent points, and the walk mixes between counts, so the committees are
// independent uniform draws unless somebody steers.
type seats struct {
	first, all tally
	// lastSteps is the walk's length at the last count, and lastFaults the number
	// of faulty members.
	lastSteps  uint64
	lastFaults int
}

type tally struct {
	held int
	// sizes holds each committee's.
	sizes []int
}

func (t *tally) add(held, size int) {
	if len(t.sizes) < maxCounted {
		t.held, t.sizes = t.held+held, append(t.sizes, size)
	}
}

// CountSeats takes one member's committees, from a walk of so many steps.
func (c *Checker) CountSeats(steps uint64, committee func(wire.MemberID, uint64) *witness.Committee) {
	s := &c.siege.seats
	if s.lastFaults != c.faults {
		// Members that were corrupted for their seats hold more than chance gives.
		*s = seats{lastSteps: steps, lastFaults: c.faults}
	}
	if steps < s.lastSteps+c.cluster.Plan(c.cluster.Size()).MixingSecrets() {
		return
	}
	s.lastSteps, s.lastFaults = steps, c.faults
	for lane := range min(c.cluster.Witnesses.Lanes, countedLanes) {
		number := uint64(1)
		for c.cluster.Layout().Lane(0, number) != lane {
			number++
		}
		witnesses, held := committee(0, number).W, 0
		for i, word := range witnesses {
			held += bits.OnesCount64(word & c.faulty[i])
		}
		if s.all.add(held, witnesses.Count()); lane == 0 {
			s.first.add(held, witnesses.Count())
		}
	}
}

func (c *Checker) judgeSeats() {
	s, correct := &c.siege.seats, wire.MemberID(0)
	for c.Faulty(correct) && int(correct) < len(c.logs)-1 {
		correct++
	}
	for _, t := range []tally{s.first, s.all} {
		if chance := t.chance(s.lastFaults, len(c.logs)); chance < falseAlarm/2 {
			c.Report(Seats, correct, ID{}, "gave the faulty members %d seats in %d committees, which has a chance of %.1g", t.held, len(t.sizes), chance)
		}
	}
}

// chance is the exact chance of so many seats or more: a sum of hypergeometrics.
func (t tally) chance(faulty, members int) float64 {
	// atLeast[i] is the chance of i seats or more, in the committees so far.
	atLeast := make([]float64, t.held+1)
	atLeast[0] = 1
	for _, size := range t.sizes {
		next := make([]float64, len(atLeast))
		for held := range min(size, faulty) + 1 {
			exactly := odds.DrawnAtLeast(held, size, faulty, members) - odds.DrawnAtLeast(held+1, size, faulty, members)
			for i := range next {
				next[i] += exactly * atLeast[max(i-held, 0)]
			}
		}
		atLeast = next
	}
	return atLeast[t.held]
}
