package plan

import (
	"math"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/odds"
)

const (
	// mixingError is how far from uniform a mixed walk may be.
	mixingError = 1.0 / (1 << 20)
	// coveredDelays is how many reveal delays the first mix takes. It has two waits:
	// one delay to issue its secrets, and one and a half until the last one's step.
	coveredDelays, coveredWaits = 2.5, 2
	// lagShare is the share of the corruption time that is left for delivery, and
	// for clocks that differ. A member that lags by more is stale in any case.
	lagShare = 32
	// minRounds keeps a walk fresh that mixes in a round or two. It is then the four
	// waits from one mix to the next that count, each rounded up.
	minRounds = 8

	// skew is how far apart members' histories are assumed to be.
	skew     = 100 * time.Millisecond
	maxDrift = 0.01
	// On a smaller torus than minSide, most seats would go by ties.
	minSide, maxSide = 31, 1023
)

// MixingTime is the number of steps after which a walk on a torus is within
// epsilon of uniform, in total variation.
func MixingTime(dims, side int, epsilon float64) float64 {
	return -2 * float64(dims) * float64(side) * float64(side) * math.Log(epsilon) / (math.Pi * math.Pi)
}

// InclusionMargin is how much wider V's radius must be than W's, for every W to
// lie in every V whatever the steps. A history takes stepsPerSecond, and any
// two members take each step within skew of each other.
func InclusionMargin(stepsPerSecond float64, skew time.Duration) int {
	return int(math.Ceil(2 * stepsPerSecond * skew.Seconds()))
}

// MixingSecrets is how many secrets mix every history. Each gets only its share.
func (p Plan) MixingSecrets() uint64 {
	return uint64(math.Ceil(MixingTime(p.Dims, p.Side, mixingError))) * uint64(p.Histories)
}

// counted is the fewest members whose secrets age others. The clock leaves out
// the f busiest sources, and f more may be down.
func (p Plan) counted() float64 { return float64(p.Members - 2*p.Faults) }

// timeFor is the longest that so many secrets take. They come in rounds: whatever
// its phase, a member issues one in each whole interval, and maybe none in a part.
func (p Plan) timeFor(secrets float64) time.Duration {
	return p.timeOf(math.Ceil(secrets / p.counted()))
}

// meanTimeFor is what they take on average. A pace is judged by it, since a late
// round only makes views stale for a moment, and endangers nothing.
func (p Plan) meanTimeFor(secrets float64) time.Duration { return p.timeOf(secrets / p.counted()) }

func (p Plan) timeOf(rounds float64) time.Duration {
	return time.Duration(min(rounds*float64(p.SecretInterval), 1<<62))
}

// pacer gives the secret interval that goes with a reveal delay.
type pacer func(p Plan, delay float64) time.Duration

// intervalFor is the longest interval at which the first mix is sure to fit the
// corruption time. Each of its waits may end just after a round has begun. Allowing
// a full round for that, and not rounding, keeps drift smooth for the search in pace.
func (p Plan) intervalFor(delay float64) time.Duration {
	rounds := coveredDelays*delay/p.counted() + coveredWaits
	return p.asInterval(float64(p.CorruptionTime-p.CorruptionTime/lagShare) / rounds)
}

func (p Plan) asInterval(longest float64) time.Duration {
	interval := time.Duration(min(longest, float64(p.CorruptionTime)/minRounds))
	if interval > time.Second {
		return interval.Truncate(time.Millisecond)
	}
	return max(interval, 1)
}

func (p Plan) secretsPerSecond() float64 {
	if p.SecretInterval == 0 {
		return 0
	}
	return float64(p.Members) / p.SecretInterval.Seconds()
}

func (p Plan) lifeSteps() float64 { return math.Ceil(p.secretsPerSecond() * life.Seconds()) }

func (p Plan) withSide(side int, interval pacer) Plan {
	p.Side = side
	p.RevealDelay = p.MixingSecrets()
	p.SecretInterval = interval(p, float64(p.RevealDelay))
	return p
}

// Paced returns the plan with the reveal delay and the secret interval that suit
// its committee and corruption time. If Side is zero, it chooses that too.
func (p Plan) Paced() (Plan, error) {
	choose := p.Side == 0
	if choose {
		p.Side = minSide
	}
	if err := p.check(); err != nil {
		return Plan{}, err
	}
	if choose {
		p.pace(Plan.intervalFor)
	}
	return p.withSide(p.Side, Plan.intervalFor), nil
}

// pace takes the smallest torus on which views seldom drift apart. Drift first
// rises with the side, as steps come faster, and then falls, as each matters
// less. On the rising part every step would part the views, so it is passed over
// unless the peak itself is low enough. If no side will do, it takes the best.
func (p *Plan) pace(interval pacer) {
	if p.driftIsHarmless() {
		*p = p.withSide(minSide, interval)
		return
	}
	side, drift := minSide, p.withSide(minSide, interval).drift()
	next := func() float64 { return p.withSide(side+2, interval).drift() }
	for ; side < maxSide && next() > drift; side += 2 {
		drift = next()
	}
	if drift < maxDrift || side == maxSide {
		side = minSide
	}
	for ; side < maxSide && drift >= maxDrift && next() < drift; side += 2 {
		drift = next()
	}
	*p = p.withSide(side, interval)
}

// driftIsHarmless holds where no committee can be unsafe, and V is most of the
// cluster anyway. A faster walk would only fill the disk.
func (p Plan) driftIsHarmless() bool { return p.K > p.Faults && p.Cheaper() == bracha }

// drift estimates how often one of two members' W leaves the other's V.
func (p Plan) drift() float64 {
	if p.V == p.Members {
		return 0
	}
	steps := p.secretsPerSecond() * skew.Seconds() / float64(p.Histories)
	// shell is how many members lie at each distance, around the committee's edge.
	size := float64(p.W+p.V) / 2
	shell := float64(p.Dims) * size / (float64(p.Side) / 2 * math.Pow(size/float64(p.Members), 1/float64(p.Dims)))
	outward := 1 / float64(2*p.Dims)
	spread := shell * math.Sqrt(steps/float64(p.Dims))

	// The member depth places inside W leaves V if enough others pass it. In one
	// step that takes its own move outward, past a shell and those who move in.
	// Over many steps, its distance spreads like a normal.
	var inOneStep, inMany float64
	for depth := range min(p.W, 64) {
		passed := p.V - p.W + 1 + depth
		inOneStep += outward * odds.AtLeast(passed, p.Members, shell*(1+outward)/float64(p.Members))
		inMany += math.Erfc(float64(passed)/math.Sqrt(2*(spread*spread+spread))) / 2
	}
	// Either member's W may be the one.
	return min(1, 2*max(min(steps, 1)*min(inOneStep, 1), min(steps, 1)*inMany))
}
