package plan

import (
	"math"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/witness"
)

func TestRatingsMatchTheCommitteesThatAreDrawn(t *testing.T) {
	const members, faults, lanes = 64, 16, 1500
	for _, c := range []struct {
		rule             string
		dims, side, w, k int
	}{
		{"radius", 16, 5, 12, 7}, {"radius", 4, 5, 12, 5}, {"radius", 8, 7, 12, 4}, {"radius", 1, 3, 5, 6}, {"radius", 4, 1023, 12, 7},
		{"nearest", 1, 3, 8, 5}, {"nearest", 16, 5, 8, 5},
	} {
		p := must(Paper(members, faults))
		p.Rule, p.Dims, p.Side, p.W, p.V, p.K, p.Lanes = c.rule, c.dims, c.side, max(c.w, c.k), 3*c.w/2, c.k, lanes
		r, oracle := must(p.Rate()), witness.NewLayout(members, p.witnesses(), [32]byte{1}).NewOracle()
		var w, v, unsafe, stalled int
		for lane := range lanes {
			committee, faultyInV, correctInW := oracle.Committee(lane), 0, 0
			for member := range committee.V.All() {
				w, v = w+count(committee.W.Has(member)), v+1
				faultyInV += count(member < faults)
				correctInW += count(member >= faults && committee.W.Has(member))
			}
			unsafe, stalled = unsafe+count(faultyInV >= p.K), stalled+count(correctInW < p.K)
		}
		for name, pair := range map[string][2]float64{
			"w": {float64(w), r.MeanW}, "v": {float64(v), r.MeanV}, "unsafe": {float64(unsafe), r.Unsafe}, "stall": {float64(stalled), r.Stall},
		} {
			if expected := lanes * pair[1]; math.Abs(pair[0]-expected) > 4*math.Sqrt(expected)+1 {
				t.Errorf("%+v: %s sums to %g over the lanes, but is rated at %g", c, name, pair[0], expected)
			}
		}
	}
}

func TestARadiusThatHoldsEverybodyIsRatedSo(t *testing.T) {
	p := must(For(Request{Members: 256, Faults: 25}))
	p.Rule, p.Dims, p.Side = "radius", 16, 5
	p = must(p.Paced())
	if r := must(p.Rate()); r.Risk != 1 || r.MeanW != 256 || r.MeanVotes < r.BrachaVotes/2 || p.Cheaper() != bracha ||
		!strings.Contains(strings.Join(r.Warnings, "\n"), "hold about 256 and 256 members") {
		t.Errorf("%+v", r)
	}
}

func TestNoRiskIsClaimedForCommitteesThatCanBeForeseen(t *testing.T) {
	for name, weaken := range map[string]func(*Plan){
		"no delay":      func(p *Plan) { p.RevealDelay = 0 },
		"a short delay": func(p *Plan) { p.RevealDelay-- },
		"a slow pace":   func(p *Plan) { p.SecretInterval *= 10 },
		// Of three lanes, one history has a single one.
		"a starved history": func(p *Plan) { p.Lanes, p.Histories = 3, 2; *p = must(p.Paced()) },
	} {
		for faults, want := range map[int]float64{25: 1, 5: 0} {
			p := must(For(Request{Members: 256, Faults: faults}))
			if weaken(&p); must(p.Rate()).Risk != want {
				t.Errorf("%s, with k=%d and f=%d: %+v", name, p.K, faults, must(p.Rate()))
			}
		}
	}
}

func TestRiskCoversEveryStepThatCanBeTaken(t *testing.T) {
	p := must(For(Request{Members: 256, Faults: 25}))
	p.Steps = 0
	paced := must(p.Rate())
	if flood := (256 + 25) / p.SecretInterval.Seconds() * life.Seconds(); paced.Steps < flood || paced.Risk > defaultRisk {
		t.Errorf("faulty sources can make it %g steps: %+v", flood, paced)
	}
	p.SecretInterval = 0
	if busy := must(p.Rate()); !near(busy.Risk/paced.Risk, busyInstances*life.Seconds()/paced.Steps, 0.01) {
		t.Errorf("a secret on every instance has a risk of %g, and the planned pace %g", busy.Risk, paced.Risk)
	}
	p.Steps, p.Lanes, p.Histories = 1000, 3, 2
	if got := p.risk(1e-6); !near(got, 2003e-6, 1e-9) {
		t.Errorf("with two lanes on the larger history, the risk is %g", got)
	}
}
