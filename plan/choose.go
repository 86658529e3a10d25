package plan

import (
	"cmp"
	"fmt"
)

// Choose returns the plan with its Protocol and Rounds set as a [Request] with
// these two would have them, given the plan's committee.
func (p Plan) Choose(protocol string, rounds int) (Plan, error) {
	switch protocol {
	case wbb, bracha:
		p.Protocol, p.Rounds = protocol, cmp.Or(rounds, 2)
	case "", "auto":
		p.Rounds = cmp.Or(rounds, 1)
		p.Protocol = p.faster()
	default:
		return Plan{}, fmt.Errorf("protocol is %q; use auto, wbb or bracha", protocol)
	}
	return p, p.checkRounds()
}

// faster is the better protocol at the plan's rounds. It never answers a request
// for one round with witnesses that need two: those take five message delays, and
// Bracha's protocol at most three.
func (p Plan) faster() string {
	if p.Rounds == 1 && !p.echoesSuffice() {
		return bracha
	}
	return p.Cheaper()
}

// Cheaper is the protocol that sends fewer votes, with this plan's committee, if
// both take the same rounds.
func (p Plan) Cheaper() string {
	if 4*p.asRun().V < 2*p.Members {
		return wbb
	}
	return bracha
}

// echoesSuffice reports whether the correct members' echoes alone can decide an
// instance, as one round of votes through witnesses needs.
func (p Plan) echoesSuffice() bool { return p.Members > 5*p.Faults }

func (p Plan) checkRounds() error {
	switch {
	case p.Rounds < 0 || p.Rounds > 2:
		return fmt.Errorf("rounds is %d; use 1 or 2", p.Rounds)
	case p.Rounds == 1 && p.Protocol == wbb && !p.echoesSuffice():
		return fmt.Errorf("rounds is 1, but witnesses need 2 unless the faults are under a fifth of the %d members; use 2, or at most %d faults", p.Members, (p.Members-1)/5)
	}
	return nil
}

// addSpareWitness keeps one member that is down or slow from stalling every
// committee that it sits on. Only tiny committees lack a spare. Their K is above
// the faults, so a larger W adds no risk.
func (p *Plan) addSpareWitness(interval pacer) {
	if p.W == p.K && p.K > p.Faults && p.W < p.Members {
		p.W++
		p.V = p.withMargin()
		p.pace(interval)
	}
}
