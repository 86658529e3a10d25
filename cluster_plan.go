package witnesscast

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/plan"
)

// NoFaults, as [ClusterConfig.Faults], asks for a cluster that bears no faulty member.
const NoFaults = -1

// params are the planner's choice, unless the caller brings a plan.
func (cfg ClusterConfig) params(members int) (cluster.Params, error) {
	if cfg.Plan != nil {
		return cfg.paramsOfPlan(members)
	}
	request := plan.Request{Members: members, Faults: max(cfg.Faults, 0), Protocol: cfg.Protocol, Rounds: cfg.Rounds, CorruptionTime: cfg.CorruptionTime}
	if cfg.Faults == 0 {
		request.Faults = plan.MostFaults(members)
	}
	return cluster.PlanParams(request)
}

func (cfg ClusterConfig) paramsOfPlan(members int) (cluster.Params, error) {
	p := *cfg.Plan
	switch {
	case p.Members != members:
		return cluster.Params{}, fmt.Errorf("the plan is for %d members, not %d", p.Members, members)
	case cfg.Protocol != "" || cfg.Rounds != 0 || cfg.CorruptionTime != 0 || cfg.Faults != 0 && max(cfg.Faults, 0) != p.Faults:
		return cluster.Params{}, errors.New("a Plan settles Faults, Protocol, Rounds and CorruptionTime; set them in its plan.Request")
	case p.Faults == 0 && plan.MostFaults(members) > 0 && cfg.Faults == 0:
		return cluster.Params{}, fmt.Errorf("the plan bears no faulty member, though %d members can bear %d; set Faults in its plan.Request, or confirm with Faults: NoFaults",
			members, plan.MostFaults(members))
	}
	params := cluster.FromPlan(p)
	return params, cluster.CheckSize(members, p.Faults)
}

// admit refuses a plan that the commands would.
func (cfg ClusterConfig) admit(spec *cluster.Spec) error {
	if cfg.Plan == nil {
		return nil
	}
	err := spec.Admit(cmp.Or(cfg.AcceptRisk, cluster.AcceptedRisk), spec.Created)
	if _, risky := errors.AsType[cluster.RiskError](err); risky {
		return fmt.Errorf("%w\nplan again, or set AcceptRisk", err)
	}
	return err
}
