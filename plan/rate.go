package plan

import (
	"cmp"
	"fmt"
	"math"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/odds"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

// Rating is what a plan's witnesses risk and cost. A chance is 0 only if it
// cannot happen.
type Rating struct {
	// Unsafe is the chance that one committee holds K faulty members.
	Unsafe float64
	// Stall is the chance that one holds fewer than K correct ones.
	Stall float64
	// Risk bounds the chance that any committee in Steps secrets is unsafe.
	Risk, Steps float64
	// Drift estimates the share of instances in which a member's W leaves the V
	// of one whose history is 100 ms apart.
	Drift float64

	// Votes that a member sends for one instance: on average, at the busiest
	// member, and under Bracha's protocol in two rounds.
	MeanVotes, BusiestVotes, BrachaVotes float64

	// Rotation is how long an idle cluster takes to make its committees
	// unpredictable, with Faults members down. It is 0 if there is no set pace.
	Rotation time.Duration
	// SecretsPerSecond is the idle cluster's pace. It costs each member about
	// IdleBytesPerSecond of traffic, and IdleDiskBytesPerDay of log.
	SecretsPerSecond, IdleBytesPerSecond, IdleDiskBytesPerDay float64

	// Warnings say, in plain words, which of Risk's assumptions the plan breaks.
	Warnings []string
}

// Sizes on the wire and on disk, rounded up.
const (
	loneVoteBytes    = 40 + 22 // with a TLS record to itself
	loneNotifyBytes  = 420     // header, commitment, share and reveal, less the Merkle path
	storedEntryBytes = 480
)

// Rate works out the odds and costs of a plan's witnesses, or says what makes
// the plan impossible.
func (p Plan) Rate() (Rating, error) {
	if err := p.check(); err != nil {
		return Rating{}, err
	}
	p.Steps = cmp.Or(p.Steps, max(defaultSteps, p.lifeSteps()))
	others, rounds := float64(p.Members-1), float64(cmp.Or(p.Rounds, 2))
	r := Rating{
		Unsafe: p.unsafe(), Stall: p.stall(), Steps: p.Steps, Drift: p.drift(),
		MeanVotes: 2 * rounds * float64(p.V) * others / float64(p.Members), BrachaVotes: 2 * others,
		BusiestVotes: rounds * (float64(p.V) + others*p.busiestShare()), SecretsPerSecond: p.secretsPerSecond(),
		Rotation: p.timeFor(float64(p.MixingSecrets())),
	}
	r.Risk, r.Warnings = p.risk(r.Unsafe), p.warnings(r.Drift)
	r.IdleBytesPerSecond = r.SecretsPerSecond * (r.MeanVotes*loneVoteBytes + loneNotifyBytes + 32*math.Ceil(math.Log2(float64(p.Members))))
	r.IdleDiskBytesPerDay = r.SecretsPerSecond * storedEntryBytes * 24 * 3600
	return r, nil
}

// seat is the chance that a given member is in W.
func (p Plan) seat() float64 { return float64(p.W) / float64(p.Members) }

// unsafe counts over V under the nearest rule, which covers views that differ a
// little. Under the radius rule it is the paper's figure, over W.
func (p Plan) unsafe() float64 {
	if p.Rule == string(witness.Radius) {
		return odds.AtLeast(p.K, p.Faults, p.seat())
	}
	return odds.DrawnAtLeast(p.K, p.V, p.Faults, p.Members)
}

func (p Plan) stall() float64 {
	if correct := p.Members - p.Faults; p.Rule == string(witness.Radius) {
		return odds.AtLeast(correct-p.K+1, correct, 1-p.seat())
	}
	return odds.DrawnAtLeast(p.W-p.K+1, p.W, p.Faults, p.Members)
}

// risk is a union bound over every lane's first committee, and each that a step makes.
func (p Plan) risk(unsafe float64) float64 {
	return min(1, (float64(p.Lanes)+p.Steps*float64(p.Lanes)/float64(p.Histories))*unsafe)
}

// busiestShare is the expected share of the lanes that the busiest member serves.
func (p Plan) busiestShare() (share float64) {
	for lanes := 1; lanes <= p.Lanes; lanes++ {
		one := odds.AtLeast(lanes, p.Lanes, float64(p.V)/float64(p.Members))
		share += odds.AtLeast(1, p.Members, one) / float64(p.Lanes)
	}
	return share
}

func (p Plan) warnings(drift float64) (warnings []string) {
	if mixing := p.MixingSecrets(); p.RevealDelay < mixing {
		warnings = append(warnings, fmt.Sprintf(
			"the reveal delay is %d secrets, but the walks need %d to mix, so an attacker can foresee and steer the committees", p.RevealDelay, mixing))
	}
	needed := coveredDelays * float64(max(p.RevealDelay, p.MixingSecrets()))
	if took := p.timeFor(needed); took > p.CorruptionTime {
		warnings = append(warnings, fmt.Sprintf(
			"at this pace a committee can be foreseen for %v, but an attacker needs only %v; a secret interval of %v would do",
			took.Round(time.Second), p.CorruptionTime, p.intervalFor(needed)))
	} else if p.SecretInterval == 0 {
		warnings = append(warnings, fmt.Sprintf(
			"with a secret on every instance, the committees outrun an attacker only at over %.3g instances a second", needed/p.CorruptionTime.Seconds()))
	}
	if drift >= maxDrift && !p.driftIsHarmless() {
		warnings = append(warnings, fmt.Sprintf(
			"the walks move so fast that members' views will differ beyond the margin in about %.0f%% of instances", 100*drift))
	}
	return warnings
}
