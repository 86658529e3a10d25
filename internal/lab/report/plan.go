package report

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/witnesscast/witnesscast/plan"
)

// The paper's figures are for this torus, and for k = 0.45w.
const (
	paperSide       = 1024
	paperMixingMiss = 1.0 / (1 << 20)
)

var faultShares = [...]float64{0.1, 0.15, 0.2, 0.25}

// The Monte Carlo case is small enough for real walks to fail soon.
const (
	smallMembers, smallFaults, smallW, smallSide = 64, 16, 12, 31
	smallestK, largestK                          = 4, 9
	runsEach                                     = 300

	// PlanRuns is how often OfPlan reports progress.
	PlanRuns = runsEach * (largestK - smallestK + 1)
)

var stepsAxis = Axis{Label: "Steps (secrets)", Base: 10}

// OfPlan charts the analysis around p. risk is the target at which rules are compared.
func OfPlan(ctx context.Context, p plan.Plan, risk float64, seed uint64, progress func()) (Page, error) {
	failure, failureErr := failureTimes(p)
	balance, balanceErr := livenessAgainstConsistency(p)
	rules, rulesErr := rulesAtEqualRisk(p, risk)
	walks, walksErr := chainAgainstWalks(ctx, seed, progress)
	markErr := markPlan(p, &failure, &balance, &rules)
	return Page{
		Title:  fmt.Sprintf("Witness committees for %d members, up to %d faulty", p.Members, p.Faults),
		Charts: []Chart{failure, balance, walks, rules},
	}, errors.Join(failureErr, balanceErr, rulesErr, walksErr, markErr)
}

// markPlan shows where p stands, on each chart that is drawn for its size.
func markPlan(p plan.Plan, failure, balance, rules *Chart) error {
	rating, err := p.Rate()
	if err != nil {
		return err
	}
	name := fmt.Sprintf("your plan: w = %.0f, k = %d", rating.MeanW, p.K)
	if p.Protocol != "wbb" {
		name = fmt.Sprintf("under wbb: w = %.0f, k = %d", rating.MeanW, p.K)
	}
	mark := func(chart *Chart, x, y float64, caption string) {
		chart.Series = append(chart.Series, Series{Name: name, Marks: true, Points: []Point{{X: x, Y: y}}})
		chart.Caption += " " + caption
	}
	// On the paper's torus, so that it compares with the lines.
	rule, err := papersRule(p.Members, p.Faults, max(int(math.Round(rating.MeanW)), p.K))
	rule.K = p.K
	chain, err := chainOf(rule, err)
	if err != nil {
		return err
	}
	lasts, caption := chain.GatheringTime(), "The ring is the time until a committee of the plan's w and k is unsafe, by the same chain."
	if p.K > p.Faults {
		caption = "The upright line is the plan's w. Its k is above the faults, so it is never unsafe."
	} else if lasts == 0 {
		caption = "The upright line is the plan's w. Its committees are unsafe from the start."
	}
	mark(failure, rating.MeanW, lasts, caption)
	mark(balance, rating.MeanW, lasts, caption)
	mark(rules, 100*float64(p.Faults)/float64(p.Members), rating.MeanW, "The ring is the plan.")
	return nil
}

// papersRule is the paper's plan with w witnesses on average.
func papersRule(members, faults, w int) (plan.Plan, error) {
	p, err := plan.Paper(members, faults)
	p.W, p.V, p.K, p.Side = w, min((3*w+1)/2, members), (45*w+99)/100, paperSide
	return p, err
}

func chainOf(p plan.Plan, err error) (plan.Chain, error) {
	if err != nil {
		return plan.Chain{}, err
	}
	return p.Chain()
}

// sizes spreads committee sizes over the range where they save anything.
func sizes(members int) (all []int) {
	largest := max(1, min(members/2, 200))
	for i := 1; i <= 10; i++ {
		all = append(all, max(1, largest*i/10))
	}
	return slices.Compact(all)
}

func faultsAt(members int, share float64) int {
	return min(int(share*float64(members)), (members-1)/3)
}

func failureTimes(p plan.Plan) (Chart, error) {
	chart := Chart{
		Name: "failure-time", Title: "Time until a committee is unsafe", X: Axis{Label: "Committee size w"}, Y: stepsAxis,
		Caption: "The paper's chain and rule: witnesses within a radius, k = 0.45w, a torus of 4 dimensions and side 1,024. " +
			"A line ends where k is above the number of faulty members, and the committee cannot be unsafe.",
	}
	for _, share := range faultShares {
		series := Series{Name: fmt.Sprintf("%.0f%% faulty", 100*share)}
		for _, w := range sizes(p.Members) {
			chain, err := chainOf(papersRule(p.Members, faultsAt(p.Members, share), w))
			if err != nil {
				return chart, err
			}
			series.Add(float64(w), chain.GatheringTime())
		}
		chart.Series = append(chart.Series, series)
	}
	mixing := Series{Name: "mixing time", Dashed: true}
	for _, w := range sizes(p.Members) {
		mixing.Add(float64(w), plan.MixingTime(4, paperSide, paperMixingMiss))
	}
	chart.Series = append(chart.Series, mixing)
	return chart, nil
}

func livenessAgainstConsistency(p plan.Plan) (Chart, error) {
	unsafe, stalled := Series{Name: "consistency, k = 0.45w"}, Series{Name: "liveness, k = 0.45w"}
	balanced := Series{Name: "either, at the balanced k", Dashed: true}
	for _, w := range sizes(p.Members) {
		rule, err := papersRule(p.Members, p.Faults, w)
		chain, err := chainOf(rule, err)
		if err != nil {
			return Chart{}, err
		}
		unsafe.Add(float64(w), chain.GatheringTime())
		stalled.Add(float64(w), chain.LivenessTime())
		rule.K = chain.BalancedK()
		if chain, err = rule.Chain(); err != nil {
			return Chart{}, err
		}
		balanced.Add(float64(w), min(chain.GatheringTime(), chain.LivenessTime()))
	}
	return Chart{
		Name: "liveness", Title: fmt.Sprintf("Liveness against consistency, with %d faulty", p.Faults),
		X: Axis{Label: "Committee size w"}, Y: stepsAxis, Series: []Series{unsafe, stalled, balanced},
		Caption: "Time until a committee has k faulty members, and until it has fewer than k correct ones. " +
			"With recovery the second costs only a slow instance, so witnesscast sets k well above the balance.",
	}, nil
}

func chainAgainstWalks(ctx context.Context, seed uint64, progress func()) (Chart, error) {
	model, walks := Series{Name: "chain", Dashed: true}, Series{Name: "real walks"}
	for k := smallestK; k <= largestK; k++ {
		rule, err := papersRule(smallMembers, smallFaults, smallW)
		rule.K, rule.Side = k, smallSide
		chain, err := chainOf(rule, err)
		if err != nil {
			return Chart{}, err
		}
		estimate, err := chain.SimulateGathering(ctx, runsEach, seed, progress)
		if err != nil {
			return Chart{}, err
		}
		model.Add(float64(k), chain.GatheringTime())
		walks.Points = append(walks.Points, Point{X: float64(k), Y: estimate.Mean, Low: estimate.Low, High: estimate.High})
	}
	return Chart{
		Name: "monte-carlo", Title: "The chain against real walks", X: Axis{Label: "Threshold k"}, Y: stepsAxis,
		Series: []Series{model, walks},
		Caption: fmt.Sprintf("Time until k faulty witnesses gather, in a case small enough to run: %d members, %d faulty, w = %d, side %d. "+
			"Bars are 95%% confidence intervals over %d runs.", smallMembers, smallFaults, smallW, smallSide, runsEach),
	}, nil
}

func rulesAtEqualRisk(p plan.Plan, risk float64) (Chart, error) {
	ours, papers := Series{Name: "nearest, k planned"}, Series{Name: "radius, k = 0.45w"}
	for _, share := range [...]float64{0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3} {
		faults := faultsAt(p.Members, share)
		planned, err := plan.For(plan.Request{Members: p.Members, Faults: faults, Risk: risk, Steps: p.Steps, Lanes: p.Lanes})
		if err != nil {
			return Chart{}, err
		}
		w, err := papersSize(planned, risk)
		if err != nil {
			return Chart{}, err
		}
		ours.Add(100*share, float64(planned.W))
		papers.Add(100*share, w)
	}
	return Chart{
		Name: "rules", Title: "Our rule against the paper's, at a risk of " + Number(risk),
		X: Axis{Label: "Faulty members (%)"}, Y: Axis{Label: "Committee size w"}, Series: []Series{ours, papers},
		Caption: "The smallest committee that keeps the risk, over the same lanes and steps. " +
			"Ours is counted over V, and the paper's over W alone, which favours the paper's.",
	}, nil
}

// papersSize is the least w at which the paper's rule is as safe as risk, or +Inf.
func papersSize(like plan.Plan, risk float64) (float64, error) {
	for w := 1; w <= like.Members; w += 1 + w/100 {
		rule, err := papersRule(like.Members, like.Faults, w)
		if err != nil {
			return 0, err
		}
		rule.Lanes, rule.Histories, rule.Steps = like.Lanes, like.Histories, like.Steps
		if rating, err := rule.Rate(); err != nil || rating.Risk <= risk {
			return float64(w), err
		}
	}
	return math.Inf(1), nil
}
