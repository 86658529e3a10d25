package plan

import (
	"math"

	"github.com/witnesscast/witnesscast/internal/core/odds"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

func (p Plan) byRadius() bool { return p.Rule == string(witness.Radius) }

// isModel holds for the paper's even side, on which no cluster can run.
func (p Plan) isModel() bool { return p.byRadius() && p.Side%2 == 0 }

// seat is the chance that a given member is in a set that is meant to hold size.
// A radius is a whole number, so on a coarse torus it holds far more, or fewer.
func (p Plan) seat(size int) float64 {
	if !p.byRadius() || p.isModel() {
		return float64(size) / float64(p.Members)
	}
	width := min(2*witness.Reach(size, p.Members, p.Dims, p.Side)+1, p.Side)
	return math.Pow(float64(width)/float64(p.Side), float64(p.Dims))
}

// asRun is the plan with the sizes that its W and V have on average.
func (p Plan) asRun() Plan {
	mean := func(size int) int { return max(1, int(math.Round(p.seat(size)*float64(p.Members)))) }
	p.W, p.V = mean(p.W), mean(p.V)
	return p
}

// unsafe counts over V, which covers views that differ a little.
func (p Plan) unsafe() float64 {
	switch {
	case p.isModel():
		return p.unsafeAt(p.seat(p.W))
	case p.byRadius():
		return p.unsafeAt(p.seat(p.V))
	}
	return odds.DrawnAtLeast(p.K, p.V, p.Faults, p.Members)
}

func (p Plan) stall() float64 {
	if p.byRadius() {
		return p.stallAt(p.seat(p.W))
	}
	return odds.DrawnAtLeast(p.W-p.K+1, p.W, p.Faults, p.Members)
}

// unsafeAt and stallAt are for members who each have a seat by their own chance.
func (p Plan) unsafeAt(seat float64) float64 { return odds.AtLeast(p.K, p.Faults, seat) }

func (p Plan) stallAt(seat float64) float64 {
	correct := p.Members - p.Faults
	return odds.AtLeast(correct-p.K+1, correct, 1-seat)
}

// risk is a union bound over every lane's first committee, and each that a step
// makes. A step may always fall on the history with the most lanes.
func (p Plan) risk(unsafe float64) float64 {
	moved := (p.Lanes + p.Histories - 1) / p.Histories
	return min(1, (float64(p.Lanes)+p.Steps*float64(moved))*unsafe)
}

// secretsToMix is MixingSecrets for the history with the fewest lanes, which gets
// the fewest secrets.
func (p Plan) secretsToMix() uint64 {
	return p.MixingSecrets() * uint64(p.Lanes) / uint64(p.Lanes/p.Histories*p.Histories)
}

// busyInstances is how many instances a second a cluster is rated for, when each
// carries a secret.
const busyInstances = 10_000

// mostSteps is the secrets of a cluster's life. A faulty source can issue them at
// twice the set pace, before its echoes are delayed.
func (p Plan) mostSteps() float64 {
	if p.SecretInterval == 0 {
		return busyInstances * life.Seconds()
	}
	return math.Ceil(p.lifeSteps() * float64(p.Members+p.Faults) / float64(p.Members))
}
