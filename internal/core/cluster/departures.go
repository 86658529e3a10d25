package cluster

import "github.com/witnesscast/witnesscast/plan"

// Parameter is one key of the cluster file, beside what the planner would put there.
type Parameter struct {
	Name           string
	Value, Planned any
	// OfWitnesses says that the risk rests on it.
	OfWitnesses bool
}

// Departs reports whether the value is not the planner's.
func (p Parameter) Departs() bool { return p.Value != p.Planned }

// Parameters lists every parameter that is in use. The planner is given the
// members, the faults and the corruption time.
func (p Params) Parameters(members int) ([]Parameter, error) {
	request := plan.Request{Members: members, Faults: p.Faults, CorruptionTime: p.CorruptionTime, Risk: AcceptedRisk}
	planned, err := PlanParams(request)
	all := []Parameter{
		{Name: "protocol", Value: string(p.Protocol), Planned: string(planned.Protocol)},
		{Name: "rounds", Value: p.Rounds, Planned: planned.Rounds},
		{Name: "faults", Value: p.Faults, Planned: p.Faults},
		{Name: "window", Value: p.Window, Planned: planned.Window},
		{Name: "max_message_bytes", Value: p.MaxMessageBytes, Planned: planned.MaxMessageBytes},
		{Name: "corruption_time", Value: p.CorruptionTime.String(), Planned: DefaultCorruptionTime.String()},
	}
	if p.Retains() {
		all = append(all, Parameter{Name: "retain_age", Value: p.RetainAge.String(), Planned: p.RetainAge.String()},
			Parameter{Name: "retain_bytes", Value: p.RetainBytes, Planned: p.RetainBytes})
	}
	if err != nil || p.Protocol != WBB {
		return all, err
	}
	if planned.Witnesses != p.Witnesses {
		planned, err = p.plannedWitnesses(request, plan.For)
	}
	// What an earlier release's planner chose is no departure.
	if departs := planned.Witnesses != p.Witnesses || planned.SecretInterval != p.SecretInterval; departs && p.SecretInterval == p.Plan(members).FormerInterval() {
		planned, err = p.plannedWitnesses(request, plan.Former)
	}
	w, theirs := p.Witnesses, planned.Witnesses
	return append(all, []Parameter{
		{"rule", string(w.Rule), string(theirs.Rule), true},
		{"w", w.W, theirs.W, true},
		{"v", w.V, theirs.V, true},
		{"k", w.K, theirs.K, true},
		{"dims", w.Dims, theirs.Dims, true},
		{"side", w.Side, theirs.Side, true},
		{"lanes", w.Lanes, theirs.Lanes, true},
		{"histories", w.Histories, theirs.Histories, true},
		{"secret_interval", p.SecretInterval.String(), planned.SecretInterval.String(), true},
		{"reveal_delay", p.RevealDelay, planned.RevealDelay, true},
		{"witness_reveal", p.WitnessReveal, planned.WitnessReveal, true},
		{"dealing", string(p.Dealing), string(planned.Dealing), true},
	}...), err
}

// plannedWitnesses is a planner's own choice if that has p's witnesses, and
// otherwise its choice when asked for wbb.
func (p Params) plannedWitnesses(request plan.Request, planner func(plan.Request) (plan.Plan, error)) (Params, error) {
	planned, err := planner(request)
	if FromPlan(planned).Witnesses != p.Witnesses {
		request.Protocol = string(WBB)
		planned, err = planner(request)
	}
	return FromPlan(planned), err
}
