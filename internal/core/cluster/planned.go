package cluster

import (
	"cmp"

	"github.com/witnesscast/witnesscast/internal/core/witness"
	"github.com/witnesscast/witnesscast/plan"
)

// AcceptedRisk is the most risk that a new cluster takes unless it is told to.
const AcceptedRisk = 1e-9

// DefaultParams are the planner's choice. The protocol is "auto", "wbb" or "bracha".
func DefaultParams(members, faults int, protocol string) (Params, error) {
	return PlanParams(plan.Request{Members: members, Faults: faults, Protocol: protocol})
}

// PlanParams are the planner's choice for a request.
func PlanParams(request plan.Request) (Params, error) {
	if err := CheckSize(request.Members, request.Faults); err != nil {
		return Params{}, err
	}
	request.Risk = cmp.Or(request.Risk, AcceptedRisk)
	planned, err := plan.For(request)
	return FromPlan(planned), err
}

// PaperParams are those of the paper's benchmarks, which are too weak for real use.
func PaperParams(members, faults int) (Params, error) {
	if err := CheckSize(members, faults); err != nil {
		return Params{}, err
	}
	planned, err := plan.Paper(members, faults)
	params := FromPlan(planned)
	params.Window = 1
	return params, err
}

// FromPlan takes a plan's parameters, and the defaults for the rest.
func FromPlan(p plan.Plan) Params {
	return Params{
		Faults: p.Faults, Protocol: Protocol(p.Protocol), Rounds: p.Rounds, CorruptionTime: p.CorruptionTime,
		SecretInterval: p.SecretInterval, RevealDelay: p.RevealDelay,
		Witnesses: witness.Params{
			Rule: witness.Rule(p.Rule), W: p.W, V: p.V, K: p.K,
			Dims: p.Dims, Side: p.Side, Lanes: p.Lanes, Histories: p.Histories,
		},
	}.normalized()
}

// Plan is the parameters as the planner takes them. Under Bracha it has no
// witnesses, and so cannot be rated.
func (p Params) Plan(members int) plan.Plan {
	w := p.Witnesses
	return plan.Plan{
		Members: members, Faults: p.Faults, Protocol: string(p.Protocol), Rounds: p.Rounds,
		Rule: string(w.Rule), W: w.W, V: w.V, K: w.K, Dims: w.Dims, Side: w.Side, Lanes: w.Lanes, Histories: w.Histories,
		CorruptionTime: p.CorruptionTime, SecretInterval: p.SecretInterval, RevealDelay: p.RevealDelay,
	}
}

// Rate works out what the witnesses risk and cost. Under Bracha that is nothing.
func (p Params) Rate(members int) (plan.Rating, error) {
	if p.Protocol != WBB {
		return plan.Rating{}, nil
	}
	rating, err := p.Plan(members).Rate()
	return p.Dealing.Weigh(rating), err
}

// Weigh corrects a rating, which assumes that nobody can steer the walks.
func (d Dealing) Weigh(rating plan.Rating) plan.Rating {
	if d == ProofDealing && rating.Unsafe > 0 {
		rating.Risk = 1
		rating.Warnings = append([]string{`k is not above the faults, and under the old dealing, "proof", faulty members can stock up on secrets, ` +
			"steer themselves into a committee and double-spend; once every member runs this release, move to the dealing \"key\" with wcast change new"}, rating.Warnings...)
	}
	return rating
}
