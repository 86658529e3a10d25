package rotation

import (
	"flag"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
	"github.com/witnesscast/witnesscast/internal/lab/sim/adversary"
	"github.com/witnesscast/witnesscast/internal/lab/sim/checker"
)

const members, faults, k = 13, 4, 3

// corruptible is a cluster with k ≤ f, paced for its corruption time on a torus so
// small that it mixes within a test.
func corruptible(t testing.TB, seed uint64) sim.Config {
	p := quick(t, members, faults, 0).Params.Plan(members)
	p.W, p.V, p.K, p.Dims, p.Side, p.CorruptionTime = k, k+1, k, 2, 3, 25*time.Second
	p, err := p.Paced()
	if err != nil {
		t.Fatal(err)
	}
	config := quick(t, members, faults, 0)
	config.Params, config.Seed = cluster.FromPlan(p), seed
	return config
}

func seats(l lab, held []wire.MemberID, source wire.MemberID, number uint64) (count int) {
	for _, witness := range adversary.WitnessesOf(l.World, source, number) {
		if slices.Contains(held, witness) {
			count++
		}
	}
	return count
}

// outsider is a source that is not among its own first witnesses.
func outsider(l lab) wire.MemberID {
	return wire.MemberID(slices.IndexFunc(l.Correct(), func(source wire.MemberID) bool {
		return !slices.Contains(adversary.WitnessesOf(l.World, source, 1), source)
	}))
}

func splitsTheCluster(l lab) bool {
	result, err := l.Finish(l.t.Context())
	if err != nil {
		l.t.Fatal(err)
	}
	return slices.ContainsFunc(result.Violations, func(v checker.Violation) bool { return v.Property == checker.Consistency })
}

// The adversary marks the committees that it sees, and has them a corruption time later.
func TestSlowAdversaryHoldsNoMoreSeatsThanChance(t *testing.T) {
	const lanes, runs = 250, 8
	held := 0
	for seed := range uint64(runs) {
		l := start(t, corruptible(t, seed))
		marked := make([][]wire.MemberID, lanes)
		for number := range marked {
			marked[number] = adversary.WitnessesOf(l.World, 0, uint64(number))
		}
		l.run(l.Cluster().CorruptionTime)
		for number := range marked {
			held += seats(l, marked[number], 0, uint64(number))
		}
		if l.status(0).Stale {
			t.Error("a calm cluster at its planned pace went stale")
		}
	}
	mean, chance := float64(held)/(lanes*runs), float64(k*k)/members
	if t.Logf("it holds %.2f of %d seats; chance gives %.2f", mean, k, chance); math.Abs(mean-chance) > 0.07 {
		t.Fail()
	}
}

func TestSlowAdversaryWinsOnlyAgainstAFrozenWalkWithoutStaleness(t *testing.T) {
	for name, test := range map[string]struct{ frozen, neverStale, wins bool }{
		"moving": {}, "frozen": {frozen: true}, "frozen and never stale": {frozen: true, neverStale: true, wins: true},
	} {
		config := corruptible(t, 1)
		if test.frozen {
			config.Params.RevealDelay, config.Params.SecretInterval = 1<<40, time.Hour
		}
		// The plain twin shows the adversary the committee, which the cluster file fixes.
		twin := start(t, config)
		if test.neverStale {
			// Staleness goes by the clock, so these engines' clocks stand still.
			config.Machine = func(cfg engine.Config, now time.Time) (engine.Machine, error) {
				e, err := engine.New(cfg, now)
				return stopped{e, now}, err
			}
		}
		source := outsider(twin)
		marked := adversary.WitnessesOf(twin.World, source, 1)
		l := start(t, config)
		l.Corrupt(source)
		l.Silence(source)
		l.run(l.Cluster().CorruptionTime + time.Second)
		for _, witness := range marked {
			l.Corrupt(witness)
		}
		adversary.DoubleSpend(l.World, marked, source, 1)
		l.run(5 * time.Second)
		if splitsTheCluster(l) != test.wins {
			t.Errorf("%s: the adversary's win is not %v", name, test.wins)
		}
	}
}

// stopped is an engine for which no time passes, so nothing expires or goes stale.
type stopped struct {
	*engine.Engine
	at time.Time
}

func (s stopped) Advance(time.Time) {}
func (s stopped) Wake() time.Time   { return s.at.Add(time.Hour) }

// The source fixes everyone's W with a header, and lets the instance lie until it
// owns those witnesses. Nobody has a body to echo, so recovery cannot end it.
func TestKeepingAnInstanceOpenGainsNothing(t *testing.T) {
	for wait, wins := range map[time.Duration]bool{100 * time.Millisecond: true, 25 * time.Second: false} {
		l := start(t, corruptible(t, 2))
		source := outsider(l)
		marked := adversary.WitnessesOf(l.World, source, 1)
		l.Corrupt(source)
		l.Silence(source)
		adversary.ShowHeaders(l.World, source, 1)
		l.run(wait)
		for _, witness := range marked {
			l.Corrupt(witness)
		}
		adversary.DoubleSpend(l.World, marked, source, 1)
		if l.run(3 * time.Second); splitsTheCluster(l) != wins {
			t.Errorf("with the witnesses corrupted after %v, the adversary's win is not %v", wait, wins)
		}
	}
}

func TestLongOutageGainsNothing(t *testing.T) {
	l := start(t, corruptible(t, 3))
	source := outsider(l)
	l.Corrupt(source)
	l.Silence(source)
	marked := adversary.WitnessesOf(l.World, source, 1)
	everyone := l.Correct()
	for _, member := range everyone {
		l.Crash(member)
	}
	l.run(2 * l.Cluster().CorruptionTime)
	for _, member := range everyone {
		l.Restart(member)
	}
	l.run(3 * time.Second)
	if seats(l, marked, source, 1) != k {
		t.Fatal("the committee moved, so this tests nothing")
	}
	for _, witness := range marked {
		l.Corrupt(witness)
	}
	adversary.DoubleSpend(l.World, marked, source, 1)
	watched := l.Correct()[0]
	if l.run(time.Second); !l.status(watched).Stale {
		t.Error("the view is not stale after the outage")
	}
	if l.run(2 * l.Cluster().CorruptionTime); l.status(watched).Stale {
		t.Error("the view stays stale, though the walk has mixed")
	}
	if splitsTheCluster(l) {
		t.Error("the adversary won")
	}
}

var (
	driftMembers   = flag.Int("drift-members", 32, "members in the test of drift at the default pace")
	driftInstances = flag.Int("drift-instances", 1000, "its instances")
)

// The torus and the pace are the planner's. Only δ is short, so that steps flow.
func TestViewsSeldomPartAtTheDefaultPace(t *testing.T) {
	n := *driftMembers
	params, err := cluster.DefaultParams(n, n/10, "wbb")
	if err != nil {
		t.Fatal(err)
	}
	params.RevealDelay = 4
	const pause = 337 * time.Millisecond
	l := start(t, sim.Config{
		Members: n, Params: params, Seed: 1, DiskDelay: time.Millisecond, Load: sim.Load{Size: 32},
		Network: sim.Network{Latency: 20 * time.Millisecond, Jitter: 100 * time.Millisecond},
	})
	for l.status(0).Beacon.Steps == 0 {
		l.run(time.Second)
	}
	// A member's ECHO leaves right after it has fixed its view.
	type views struct{ anyW, everyV []uint64 }
	seen := map[checker.ID]*views{}
	l.OnSend(func(from wire.MemberID, m wire.Message) {
		if m.Kind != wire.KindEcho {
			return
		}
		id, c := checker.ID{Source: m.Source, Number: m.Number}, l.Engine(from).Beacon().Committee(m.Source, m.Number)
		if seen[id] == nil {
			seen[id] = &views{slices.Clone(c.W), slices.Clone(c.V)}
		}
		for i := range c.W {
			seen[id].anyW[i] |= c.W[i]
			seen[id].everyV[i] &= c.V[i]
		}
	})
	for i := range *driftInstances {
		l.Offer(wire.MemberID(i%n), 1)
		l.run(pause)
	}
	parted := 0
	for _, v := range seen {
		for i := range v.anyW {
			if v.anyW[i]&^v.everyV[i] != 0 {
				parted++
				break
			}
		}
	}
	steps, result := l.status(0).Beacon.Steps, l.finish()
	recovered := result.Recovered + result.OthersRecovered
	t.Logf("n=%d r=%d: over %d steps and %d instances, a W left a V in %d, and %d needed recovery", n, params.Witnesses.Side, steps, len(seen), parted, recovered)
	if 100*parted >= len(seen) || 1000*recovered >= len(seen) {
		t.Fail()
	}
}
