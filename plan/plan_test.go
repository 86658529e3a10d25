package plan

import (
	"context"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/witness"
)

func near(got, want, tolerance float64) bool { return math.Abs(got-want) <= tolerance*want }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// The figures in the next two tests were computed independently, the first with exact integers.
func TestNearestRuleMatchesExactFigures(t *testing.T) {
	for _, want := range []struct {
		members, faults     int
		protocol            string
		w, v, k             int
		unsafe, stall, risk float64
	}{
		{16, 1, "wbb", 3, 4, 2, 0, 0, 0},
		{32, 3, "wbb", 7, 9, 4, 0, 0, 0},
		{64, 6, "wbb", 11, 14, 7, 0, 0.0003328, 0},
		{64, 21, "bracha", 40, 48, 22, 0, 0.0009651, 0},
		{128, 12, "wbb", 19, 23, 13, 0, 0.0002667, 0},
		{256, 25, "wbb", 33, 40, 24, 4.413e-22, 0.0002782, 1.13e-10},
		{256, 51, "wbb", 67, 81, 45, 2.409e-21, 0.0008252, 6.166e-10},
		{1024, 102, "wbb", 43, 52, 32, 1.848e-21, 0.0005529, 4.73e-10},
		{1024, 153, "wbb", 65, 78, 46, 3.02e-21, 0.0006145, 7.731e-10},
		{1024, 204, "wbb", 99, 119, 67, 2.742e-21, 0.000654, 7.021e-10},
		{1024, 341, "wbb", 345, 414, 208, 3.037e-21, 0.0008055, 7.774e-10},
		{4096, 409, "wbb", 47, 57, 35, 1.085e-21, 0.0004782, 2.778e-10},
	} {
		p := must(For(Request{Members: want.members, Faults: want.faults, Steps: 1e9, Rounds: 2}))
		r := must(p.Rate())
		if p.Protocol != want.protocol || p.W != want.w || p.V != want.v || p.K != want.k ||
			!near(r.Unsafe, want.unsafe, 0.01) || !near(r.Stall, want.stall, 0.01) || !near(r.Risk, want.risk, 0.01) {
			t.Errorf("want %+v\ngot %+v\n%+v", want, p, r)
		}
	}
}

func radius(members, faults, w, k, side int) Plan {
	p := must(Paper(members, faults))
	p.W, p.V, p.K, p.Side = w, w, k, side
	return p
}

func TestRadiusRuleMatchesIndependentFigures(t *testing.T) {
	for _, want := range []struct {
		members, faults, w, k              int
		unsafe, stall, gathering, liveness float64
	}{
		{256, 25, 16, 8, 9.589e-05, 0.02161, 8.89e+05, 6325},
		{1024, 102, 20, 9, 0.0001848, 0.006624, 3.71e+05, 1.172e+04},
		{1024, 153, 100, 45, 8.811e-12, 2.401e-07, 2.392e+12, 1.308e+08},
		{1024, 204, 130, 59, 6.691e-10, 1.342e-07, 4.117e+10, 1.786e+08},
		{1024, 256, 130, 59, 3.675e-06, 3.269e-06, 1.158e+07, 9.438e+06},
	} {
		p := radius(want.members, want.faults, want.w, want.k, 1024)
		r, chain := must(p.Rate()), must(p.Chain())
		if !near(r.Unsafe, want.unsafe, 0.01) || !near(r.Stall, want.stall, 0.01) ||
			!near(chain.GatheringTime(), want.gathering, 0.01) || !near(chain.LivenessTime(), want.liveness, 0.01) {
			t.Errorf("want %+v\ngot %g %g %g %g", want, r.Unsafe, r.Stall, chain.GatheringTime(), chain.LivenessTime())
		}
	}
}

func TestPapersHeadlines(t *testing.T) {
	if steps := must(radius(1024, 153, 100, 45, 1024).Chain()).GatheringTime(); steps < 1e12 {
		t.Errorf("100 witnesses at t=0.15 last %g steps", steps)
	}
	if steps := must(radius(1024, 204, 130, 59, 1024).Chain()).GatheringTime(); steps < 5e9 {
		t.Errorf("130 witnesses at t=0.2 last %g steps", steps)
	}
	if exponent := math.Log10(MixingTime(4, 1024, mixingError)); !near(exponent, 7.07, 0.001) {
		t.Errorf("mixing takes 10^%g steps", exponent)
	}
}

// On a vast torus two walks hardly ever cross at once, so the chain is a
// birth-death process, whose hitting times have a closed form.
func TestLongTimesMatchTheClosedForm(t *testing.T) {
	longest := 0.0
	for _, k := range []int{10, 25, 40, 50, 60} {
		c := must(radius(2000, 100, 120, k, 65535).Chain())
		leave, enter := c.crossing()
		var upward, want float64
		for inside := range k {
			upward = (1 + float64(inside)*leave*upward) / (float64(c.faults-inside) * enter)
			want += upward * (1 - must(radius(2000, 100, 120, inside+1, 65535).Rate()).Unsafe)
		}
		if longest = c.GatheringTime(); !near(longest, want, 0.02) {
			t.Errorf("k=%d: %g steps, want %g", k, longest, want)
		}
	}
	if longest < 1e40 {
		t.Errorf("the longest time was only %g", longest)
	}
}

func TestBalancedKIsTheBest(t *testing.T) {
	lasts := func(k int) float64 {
		c := must(radius(256, 50, 40, k, 255).Chain())
		return min(c.GatheringTime(), c.LivenessTime())
	}
	best := must(radius(256, 50, 40, 1, 255).Chain()).BalancedK()
	for k := 1; k <= 40; k++ {
		if lasts(k) > lasts(best) {
			t.Errorf("k=%d lasts longer than the balanced k=%d", k, best)
		}
	}
}

func TestEdgesGiveNoNaN(t *testing.T) {
	for _, n := range []int{1, 2, 4, 50} {
		for _, side := range []int{3, 4, 1024} {
			for _, w := range []int{1, (n + 1) / 2, n} {
				for _, k := range []int{1, w} {
					p := radius(n, (n-1)/3, w, k, side)
					r, c := must(p.Rate()), must(p.Chain())
					for _, value := range []float64{r.Unsafe, r.Stall, r.Risk, r.Drift, r.BusiestVotes, c.GatheringTime(), c.LivenessTime()} {
						if !(value >= 0) {
							t.Fatalf("%+v gives %v", p, value)
						}
					}
				}
			}
		}
	}
}

func TestEveryPlanMeetsItsRequest(t *testing.T) {
	for _, n := range []int{1, 2, 3, 4, 7, 19, 40, 100, 333, 4096} {
		for _, f := range []int{0, n / 20, n / 5, (n - 1) / 3} {
			p := must(For(Request{Members: n, Faults: f, Protocol: "wbb"}))
			r := must(p.Rate())
			if r.Risk > 1e-9 || r.Stall > 1e-3 || len(r.Warnings) > 0 || r.Steps < 0.99*r.SecretsPerSecond*life.Seconds() || 2*r.Rotation > p.CorruptionTime {
				t.Errorf("%+v\n%+v", p, r)
			}
		}
	}
}

func TestTinyRiskIsNotZero(t *testing.T) {
	p := must(For(Request{Members: 4096, Faults: 1000}))
	p.W, p.V, p.K = 1000, 1000, 1000
	if r := must(p.Rate()); r.Unsafe == 0 || r.Risk == 0 {
		t.Errorf("%+v", r)
	}
}

func TestWeakPacesAreNamed(t *testing.T) {
	for want, weaken := range map[string]func(*Plan){
		"to mix":          func(p *Plan) { p.RevealDelay = 10 },
		"can be foreseen": func(p *Plan) { p.SecretInterval *= 2 },
		"every instance":  func(p *Plan) { p.SecretInterval = 0 },
		"views":           func(p *Plan) { p.SecretInterval /= 100 },
	} {
		p := must(For(Request{Members: 256, Faults: 25}))
		weaken(&p)
		if warnings := must(p.Rate()).Warnings; len(warnings) != 1 || !strings.Contains(warnings[0], want) {
			t.Errorf("want %q, got %q", want, warnings)
		}
	}
}

func TestImpossibleRequestsNameWhatWorks(t *testing.T) {
	for want, request := range map[string]Request{
		"nearest legal value is 3":    {Members: 12, Faults: 4},
		"nearest legal value is 4096": {Members: 5000},
		"risk is NaN":                 {Members: 4, Risk: math.NaN()},
		"stall is 1,":                 {Members: 4, Stall: 1},
		"steps is +Inf":               {Members: 4, Steps: math.Inf(1)},
		"lanes is -1":                 {Members: 4, Lanes: -1},
		"corruption time":             {Members: 4, CorruptionTime: -time.Hour},
		"use auto":                    {Members: 4, Protocol: "raft"},
	} {
		if _, err := For(request); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestRealWalksGatherNoSoonerThanTheChain(t *testing.T) {
	for _, p := range []Plan{radius(64, 16, 8, 5, 15), radius(64, 16, 12, 7, 31), radius(32, 6, 8, 4, 21)} {
		c := must(p.Chain())
		if e := must(c.SimulateGathering(context.Background(), 200, 1, nil)); e.High < c.GatheringTime() || e.Unfinished > 0 || e.Low <= 0 {
			t.Errorf("%+v: the chain says %g, and the walks %+v", p, c.GatheringTime(), e)
		}
	}
	if _, err := must(radius(1024, 153, 100, 45, 1024).Chain()).SimulateGathering(context.Background(), 200, 1, nil); err == nil {
		t.Error("a run of 1e12 steps was started")
	}
}

// Real committees, one step apart, against the planner's chances.
func TestRealCommitteesAreNoWorseThanRated(t *testing.T) {
	p := must(For(Request{Members: 128, Faults: 25, Risk: 0.9, Steps: 1, Stall: 0.05, Lanes: 16}))
	r, oracle := must(p.Rate()), witness.NewLayout(p.Members, p.witnesses(), [32]byte{}).NewOracle()
	const draws = 6000
	var unsafe, stalled, drifted float64
	for draw := range draws {
		if draw%p.Lanes == 0 {
			oracle = witness.NewLayout(p.Members, p.witnesses(), [32]byte{byte(draw >> 4), byte(draw >> 12)}).NewOracle()
		}
		before := oracle.Committee(draw % p.Lanes)
		oracle.Step(0, [32]byte{byte(draw), byte(draw >> 8)})
		after, faultyInV, faultyInW, left := oracle.Committee(draw%p.Lanes), 0, 0, false
		for member := range before.V.All() {
			faultyInV += count(member < p.Faults)
			faultyInW += count(member < p.Faults && before.W.Has(member))
			left = left || (before.W.Has(member) && !after.V.Has(member))
		}
		unsafe += float64(count(faultyInV >= p.K))
		stalled += float64(count(p.W-faultyInW < p.K))
		drifted += float64(count(left))
	}
	apart := r.SecretsPerSecond * skew.Seconds()
	for name, pair := range map[string][2]float64{"unsafe": {unsafe, r.Unsafe}, "stall": {stalled, r.Stall}, "drift": {drifted, r.Drift / apart}} {
		if expected := draws * pair[1]; pair[0] == 0 || pair[0] > expected+3*math.Sqrt(expected) {
			t.Errorf("%s: %g of %d committees, and the planner expects %g", name, pair[0], draws, expected)
		}
	}
}

func count(is bool) int {
	if is {
		return 1
	}
	return 0
}

func BenchmarkPlanFor4096(b *testing.B) {
	for b.Loop() {
		must(must(For(Request{Members: 4096, Faults: 1365})).Rate())
	}
}

func BenchmarkLivenessChain1024(b *testing.B) {
	for b.Loop() {
		must(radius(1024, 204, 130, 59, 1024).Chain()).LivenessTime()
	}
}
