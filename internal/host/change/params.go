package change

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/beacon"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/plan"
)

const auto = "auto"

// params are those of the epoch after base, which has the members of next.
func (r Request) params(base, next *cluster.Cluster) (p cluster.Params, err error) {
	p, members := base.Params, next.Size()
	if p.Dealing = cluster.KeyDealing; r.Set != nil {
		r.Set(&p)
	}
	if err := cmp.Or(cluster.CheckSize(members, p.Faults), cluster.CheckRange("corruption_time", p.CorruptionTime, cluster.MinCorruptionTime, cluster.MaxDuration)); err != nil {
		return p, err
	}
	if p.Protocol, p.Rounds, err = r.protocol(p, members); err != nil {
		return p, err
	}
	if p.Protocol == cluster.WBB {
		if err := r.planWitnesses(&p, base, next); err != nil {
			return p, err
		}
	} else if r.W != 0 || r.Pace != nil {
		return p, errors.New("bracha has no witnesses to size, and no secrets to pace; ask for the protocol wbb too")
	}
	return p, p.Validate(members)
}

func (r Request) protocol(p cluster.Params, members int) (cluster.Protocol, int, error) {
	switch r.Protocol {
	case "", string(cluster.WBB), string(cluster.Bracha):
		protocol := cmp.Or(cluster.Protocol(r.Protocol), p.Protocol)
		if protocol == cluster.WBB && members <= 5*p.Faults {
			p.Rounds = 2 // one is not safe there, so it cannot stay
		}
		return protocol, cmp.Or(r.Rounds, p.Rounds), nil
	case auto:
		chosen, err := cluster.PlanParams(plan.Request{Members: members, Faults: p.Faults, Rounds: r.Rounds, CorruptionTime: p.CorruptionTime})
		return chosen.Protocol, chosen.Rounds, err
	}
	return "", 0, fmt.Errorf("protocol is %q; use auto, wbb or bracha", r.Protocol)
}

// planWitnesses keeps the torus, and with it the walk, so that views stay fresh.
func (r Request) planWitnesses(p *cluster.Params, base, next *cluster.Cluster) error {
	members, keepsWalk := next.Size(), base.Protocol == cluster.WBB && !r.Replan
	request := plan.Request{Members: members, Faults: p.Faults, Protocol: string(cluster.WBB), CorruptionTime: p.CorruptionTime}
	if r.Protocol == auto || base.Witnesses.W > base.Witnesses.K {
		request.Protocol = auto // which adds a spare witness to a tiny committee
	}
	if keepsWalk {
		request.Lanes = base.Witnesses.Lanes
	}
	planned, err := plan.For(request)
	if err != nil {
		return err
	}
	if keepsWalk {
		if planned, err = onTorusOf(base, planned, request); err != nil {
			return err
		}
	}
	if pool := beacon.Veterans(base, next); keepsWalk && planned.K <= p.Faults && pool < members && pool > 3*p.Faults {
		request.Members, request.Steps = pool, planned.Steps
		if planned, err = resized(planned, request); err != nil {
			return err
		}
	}
	if r.W != 0 {
		planned.W, planned.V, planned.K = r.W, cmp.Or(r.V, min((12*r.W+9)/10, members)), r.K
	}
	planned.Protocol = string(cluster.WBB)
	sized := cluster.FromPlan(planned)
	if p.Witnesses, p.SecretInterval, p.RevealDelay = sized.Witnesses, sized.SecretInterval, sized.RevealDelay; r.Pace != nil {
		r.Pace(p)
	}
	return nil
}

// onTorusOf moves a plan to base's torus. A pace that the founders set by hand stays,
// unless the change would make it unsafe.
func onTorusOf(base *cluster.Cluster, planned plan.Plan, request plan.Request) (plan.Plan, error) {
	old := base.Plan(base.Size())
	planned.Dims, planned.Side, planned.Histories = old.Dims, old.Side, old.Histories
	planned, err := planned.Paced()
	if err != nil {
		return planned, err
	}
	byHand := planned
	byHand.SecretInterval, byHand.RevealDelay = old.SecretInterval, old.RevealDelay
	if isPacedByHand(old) && (isForeseeable(old) || !isForeseeable(byHand)) {
		planned = byHand
	}
	// Another pace has another number of steps, and those may need a larger committee.
	planned.Steps = 0
	rating, err := planned.Rate()
	if err != nil {
		return planned, err
	}
	request.Steps, planned.Steps = rating.Steps, rating.Steps
	return resized(planned, request)
}

// isPacedByHand reports a pace that no release's planner gives.
func isPacedByHand(p plan.Plan) bool {
	paced, _ := p.Paced()
	return p.RevealDelay != paced.RevealDelay || (p.SecretInterval != paced.SecretInterval && p.SecretInterval != p.FormerInterval())
}

// isForeseeable reports that a plan's pace is too weak for safety to rest on it.
// The former interval is the slowest that is not.
func isForeseeable(p plan.Plan) bool {
	mixing := p.MixingSecrets()
	return p.RevealDelay < mixing || float64(p.SecretInterval)*float64(p.RevealDelay) > float64(p.FormerInterval())*float64(mixing)
}

func resized(p plan.Plan, request plan.Request) (plan.Plan, error) {
	sized, err := plan.For(request)
	p.W, p.V, p.K = sized.W, sized.V, sized.K
	return p, err
}
