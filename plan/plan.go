// Package plan chooses a cluster's parameters, and says how safe they are.
//
// [For] takes what an operator knows: the members, the faults to bear, the risk
// to accept and the attacker's speed. [Plan.Rate] works out the odds of any
// parameters. [Chain] is the paper's model of how long committees last.
//
// Where a plan's K is above its Faults, or it runs Bracha's protocol, its risk
// is zero and rests on nothing more. Otherwise the risk assumes that the members
// who are faulty at first were chosen before the cluster's seed, that taking over
// another needs the corruption time, and that members' views of a committee
// differ only within the margin between W and V.
package plan

import (
	"cmp"
	"fmt"
	"math"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/odds"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

const (
	maxMembers = 4096

	defaultRisk           = 1e-9
	defaultSteps          = 1e9
	defaultStall          = 1e-3
	defaultLanes          = 256
	defaultDims           = 4
	defaultCorruptionTime = 48 * time.Hour

	// life is how long a cluster's planned steps must last.
	life = 10 * 365 * 24 * time.Hour

	wbb, bracha = "wbb", "bracha"
)

// MostFaults is how many faulty members a cluster can bear: just under a third.
func MostFaults(members int) int { return max(members-1, 0) / 3 }

// Request is what a plan must achieve. Zero asks for a field's default.
type Request struct {
	Members int
	// Faults has no default: zero means none. For as many as can be, use [MostFaults].
	Faults int
	// Protocol is "wbb", "bracha", or "auto", the default.
	Protocol string
	// Risk bounds the chance that any committee, in the cluster's whole life,
	// holds enough faulty members to break consistency. The default is 1e-9.
	Risk float64
	// Steps is that life, in secrets. The default is 1e9, or ten years' worth if
	// that is more.
	Steps float64
	// Stall bounds the chance that an instance needs recovery while all the
	// faulty members are silent. The default is 1e-3.
	Stall float64
	// Lanes is how many committees share the work. The default is 256.
	Lanes int
	// CorruptionTime is how long an attacker needs to take over a member. The
	// default is 48 hours.
	CorruptionTime time.Duration
	// Rounds of votes are 1 or 2. By default "auto" has 1, and a protocol given by
	// name has 2. Witnesses need 2 unless Members is above five times Faults.
	Rounds int
}

// Plan is a cluster's parameters. Under Bracha's protocol, those of the
// witnesses say what the other choice would have been.
type Plan struct {
	Members, Faults int
	// Protocol is "wbb" or "bracha".
	Protocol string
	// Rule is "nearest" or "radius".
	Rule string
	// A member listens to W witnesses, needs K of them, and speaks to V.
	W, V, K int
	// Dims and Side shape the torus that the walks run on.
	Dims, Side       int
	Lanes, Histories int
	// Steps is the life that the risk covers, in secrets. Zero is as in a Request,
	// or ten years at 10,000 a second where every instance carries one.
	Steps          float64
	CorruptionTime time.Duration
	// SecretInterval is the time between one member's secrets. Zero puts one on
	// every instance.
	SecretInterval time.Duration
	// RevealDelay, δ, is how many secrets follow one before it is revealed.
	RevealDelay uint64
	// Rounds of votes are 1 or 2. Zero means 2.
	Rounds int
}

// For returns the plan with the smallest committee that meets a request.
func For(r Request) (Plan, error) { return r.plan(Plan.intervalFor) }

func (r Request) plan(interval pacer) (Plan, error) {
	r.Risk, r.Stall = cmp.Or(r.Risk, defaultRisk), cmp.Or(r.Stall, defaultStall)
	p := Plan{
		Members: r.Members, Faults: r.Faults, Protocol: wbb, Rule: string(witness.Nearest), W: 1, V: 1, K: 1,
		Dims: defaultDims, Side: minSide, Lanes: cmp.Or(r.Lanes, defaultLanes), Histories: 1,
		Steps: cmp.Or(r.Steps, defaultSteps), CorruptionTime: cmp.Or(r.CorruptionTime, defaultCorruptionTime),
	}
	if err := cmp.Or(p.check(), checkChance("risk", r.Risk), checkChance("stall", r.Stall)); err != nil {
		return Plan{}, err
	}
	// A faster pace needs more steps, and those may need a larger committee.
	for range 8 {
		p.size(r.Risk, r.Stall)
		p.pace(interval)
		if r.Steps != 0 || p.Steps >= p.mostSteps() {
			break
		}
		p.Steps = p.mostSteps()
	}
	if r.Protocol == "" || r.Protocol == "auto" {
		p.addSpareWitness(interval)
	}
	return p.Choose(r.Protocol, r.Rounds)
}

// Paper returns the parameters of the paper's benchmarks. They are far too weak
// for real use: rate them to see.
func Paper(members, faults int) (Plan, error) {
	log := math.Log2(float64(max(members, 1)))
	size := func(factor float64) int { return min(max(int(math.Round(factor*log)), 1), members) }
	p := Plan{
		Members: members, Faults: faults, Protocol: wbb, Rounds: 2, Rule: string(witness.Radius),
		W: size(2), V: size(3), K: (45*size(2) + 99) / 100, Dims: defaultDims, Side: 1023, Lanes: 8, Histories: 8,
		CorruptionTime: defaultCorruptionTime,
	}
	p.RevealDelay = p.MixingSecrets()
	return p, p.check()
}

// size finds the smallest W whose largest live K is safe enough. W = Members
// always is, since K is then all the correct members.
func (p *Plan) size(risk, stall float64) {
	for p.W, p.K = 1, 0; ; p.W++ {
		p.V = p.withMargin()
		for p.K < p.W && odds.DrawnAtLeast(p.W-p.K, p.W, p.Faults, p.Members) <= stall {
			p.K++
		}
		if p.K > 0 && p.risk(p.unsafe()) <= risk {
			return
		}
	}
}

// withMargin is the V that goes with the plan's W.
func (p Plan) withMargin() int { return min((12*p.W+9)/10, p.Members) }

func (p Plan) witnesses() witness.Params {
	return witness.Params{Rule: witness.Rule(p.Rule), W: p.W, V: p.V, K: p.K, Dims: p.Dims, Side: p.Side, Lanes: p.Lanes, Histories: p.Histories}
}

func (p Plan) check() error {
	switch most := MostFaults(p.Members); {
	case p.Members < 1 || p.Members > maxMembers:
		return fmt.Errorf("members is %d, but must be from 1 to %d; the nearest legal value is %d", p.Members, maxMembers, min(max(p.Members, 1), maxMembers))
	case p.Faults < 0 || p.Faults > most:
		return fmt.Errorf("faults is %d, but must be from 0 to under a third of the %d members; the nearest legal value is %d", p.Faults, p.Members, min(max(p.Faults, 0), most))
	case p.Steps != 0 && !(p.Steps >= 1 && p.Steps <= 1e40):
		return fmt.Errorf("steps is %v, but must be from 1 to 1e40; the default is 1e9", p.Steps)
	case p.CorruptionTime < time.Millisecond || p.CorruptionTime > life:
		return fmt.Errorf("the corruption time is %v, but must be from 1ms to ten years; the default is 48h", p.CorruptionTime)
	case p.SecretInterval < 0:
		return fmt.Errorf("the secret interval is %v; the nearest legal value is 0s", p.SecretInterval)
	}
	// The paper's own figures are for an even side, so the models take one.
	witnesses := p.witnesses()
	witnesses.Side |= 1
	return cmp.Or(p.checkRounds(), witnesses.Validate(p.Members))
}

func checkChance(name string, chance float64) error {
	if chance > 0 && chance < 1 {
		return nil
	}
	nearest := "1e-300"
	if !(chance <= 0) {
		nearest = "0.5"
	}
	return fmt.Errorf("%s is %v, but a chance must lie between 0 and 1; %s would work", name, chance, nearest)
}
