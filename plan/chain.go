package plan

import (
	"math"
	"sort"

	"github.com/witnesscast/witnesscast/internal/core/odds"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

// longestTime is where the chain's times are cut off, to stay finite.
const longestTime = 1e300

// Chain is the paper's model of one committee under the radius rule. Its state
// is how many members of some kind are within the radius, and at each step every
// member crosses the border with the average chance. It errs on the safe side:
// real walks that leave the border take longer to come back.
type Chain struct {
	members, faults, w, k int
	dims, side, radius    int
}

// Chain returns the model for a plan's W, K and torus.
func (p Plan) Chain() (Chain, error) {
	if err := p.check(); err != nil {
		return Chain{}, err
	}
	return Chain{
		members: p.Members, faults: p.Faults, w: p.W, k: p.K,
		dims: p.Dims, side: p.Side, radius: witness.Reach(p.W, p.Members, p.Dims, p.Side),
	}, nil
}

// GatheringTime is the mean number of steps until the committee holds K faulty
// members. It is +Inf if there are not so many.
func (c Chain) GatheringTime() float64 {
	if c.k > c.faults {
		return math.Inf(1)
	}
	return c.timeToLeave(c.faults, 0, c.k-1)
}

// LivenessTime is the mean number of steps until the committee holds fewer than
// K correct members. It is +Inf if all of them are always in it.
func (c Chain) LivenessTime() float64 {
	correct := c.members - c.faults
	if c.k > correct {
		return 0
	}
	return c.timeToLeave(correct, c.k, correct)
}

// BalancedK is the threshold at which the sooner of the two failures comes
// latest. That is the best one for a protocol without recovery.
func (c Chain) BalancedK() int {
	with := func(k int) Chain { c.k = k; return c }
	crossing := 1 + sort.Search(c.w-1, func(i int) bool { return with(i+1).GatheringTime() >= with(i+1).LivenessTime() })
	if crossing > 1 && with(crossing-1).GatheringTime() > with(crossing).LivenessTime() {
		return crossing - 1
	}
	return crossing
}

// ParallelTime turns one committee's failure time into a cluster's, in secrets,
// when it has several lanes. Each secret moves one history, and all of its lanes.
// So lanes that have histories of their own cost no safety, but mix more slowly.
func ParallelTime(steps float64, lanes, histories int) float64 {
	return steps * float64(histories) / float64(lanes)
}

// crossing gives the chance that one step takes a member out of the committee,
// and that it takes an outsider in. A border point with j extreme coordinates
// leaves with chance j/(2·dims), and over the whole box that comes to 1/width.
func (c Chain) crossing() (leave, enter float64) {
	width := float64(2*c.radius + 1)
	inside := math.Pow(width/float64(c.side), float64(c.dims))
	return 1 / width, inside / width / (1 - inside)
}

// timeToLeave is the mean time until the number of walks in the committee is
// outside [lowest, highest], from a binomial start.
func (c Chain) timeToLeave(walks, lowest, highest int) float64 {
	if 2*c.radius+1 >= c.side {
		if walks > highest {
			return 0
		}
		return math.Inf(1)
	}
	// States far above both the mean and the way out are as good as never reached.
	seat := float64(c.w) / float64(c.members)
	top := float64(lowest) + float64(walks)*max(seat, math.Pow(float64(2*c.radius+1)/float64(c.side), float64(c.dims)))
	last := highest
	if highest == walks {
		last = min(highest, int(top+12*math.Sqrt(top))+30)
	}

	states := make([]state, last-lowest+1)
	for i := range states {
		states[i] = state{time: 1, to: make([]float64, len(states))}
		c.moves(walks, lowest+i, func(next int, chance float64) {
			if next < lowest || next > highest {
				states[i].exit += chance
			} else {
				states[i].to[min(next, last)-lowest] += chance
			}
		})
	}
	mean := 0.0
	for i, time := range hittingTimes(states) {
		mean += math.Exp(odds.LogBinomial(lowest+i, walks, seat)) * time
	}
	return min(mean, longestTime)
}

// moves visits the ways in which one step can change the number inside.
func (c Chain) moves(walks, inside int, visit func(next int, chance float64)) {
	leave, enter := c.crossing()
	leaving, fewestLeaving := likely(inside, leave)
	entering, fewestEntering := likely(walks-inside, enter)
	for left, chanceLeft := range leaving {
		for entered, chanceEntered := range entering {
			visit(inside-fewestLeaving-left+fewestEntering+entered, chanceLeft*chanceEntered)
		}
	}
}

// likely returns a binomial's terms from the first, less those too small to matter.
func likely(n int, p float64) (terms []float64, first int) {
	const negligible = -160 // e^-160 is 1e-70
	for k := range n + 1 {
		switch log := odds.LogBinomial(k, n, p); {
		case log > negligible:
			terms = append(terms, math.Exp(log))
		case terms != nil:
			return terms, first
		default:
			first++
		}
	}
	return terms, first
}

// state is a row of the chain: where a visit leads, and how long it takes.
type state struct {
	to         []float64
	exit, time float64
}

// hittingTimes removes the states one by one, and passes each one's time and
// ways out to those that lead to it. It never subtracts, so it stays accurate at
// times that an ordinary linear solver would lose to rounding.
func hittingTimes(states []state) []float64 {
	for last := len(states) - 1; last >= 0; last-- {
		gone := &states[last]
		away, first := gone.exit, last
		for next := last - 1; next >= 0; next-- {
			if gone.to[next] > 0 {
				away, first = away+gone.to[next], next
			}
		}
		away = max(away, 1/longestTime)
		gone.time, gone.exit = min(gone.time/away, longestTime), gone.exit/away
		for next := first; next < last; next++ {
			gone.to[next] /= away
		}
		for i := range states[:last] {
			if s := &states[i]; s.to[last] > 0 {
				s.time, s.exit = s.time+s.to[last]*gone.time, s.exit+s.to[last]*gone.exit
				for next := first; next < last; next++ {
					s.to[next] += s.to[last] * gone.to[next]
				}
			}
		}
	}
	times := make([]float64, len(states))
	for i, s := range states {
		times[i] = s.time
		for next, chance := range s.to[:i] {
			times[i] += chance * times[next]
		}
	}
	return times
}
