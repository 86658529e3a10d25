package campaign

import (
	"math/rand/v2"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/odds"
	"github.com/witnesscast/witnesscast/internal/core/witness"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
	"github.com/witnesscast/witnesscast/internal/lab/sim/adversary"
)

const (
	maxMembers = 40
	// maxUnsafe bounds the chance that one committee of a run with k ≤ f breaks the
	// assumptions. A run draws a few dozen.
	maxUnsafe = 0.004
)

// family is a kind of run. Its share of all seeds is in thousandths, and is small
// where its runs are costly.
type family struct {
	name  string
	share int
	draw  func(random *rand.Rand, seed uint64) (sim.Config, error)
}

var families = []family{
	{"brief", 777, brief},
	{"coded", 100, coded},
	{"changes", 60, changing},
	{"changes-besieged", 3, changingUnderSiege},
	{"mixed", 10, mixed},
	{"starve", 10, starved},
	{"drain", 8, drained},
	{"thin", 8, thin},
	{"steer", 1, steered},
	{"paced", 4, paced},
	{"retention", 20, retaining},
}

// Scenario draws a whole run from its seed.
func Scenario(seed uint64) (sim.Config, error) {
	return familyOf(seed).draw(rand.New(rand.NewPCG(seed, 1)), seed)
}

func familyOf(seed uint64) family {
	lot := rand.New(rand.NewPCG(seed, 2)).IntN(1000)
	for _, f := range families {
		if lot -= f.share; lot < 0 {
			return f
		}
	}
	return families[0]
}

// brief is a small cluster, a bad network, and a second of chaos. Every third seed
// has k ≤ f, as large clusters do.
func brief(random *rand.Rand, seed uint64) (sim.Config, error) {
	members, params, err := drawCluster(random, seed%3 == 0)
	return briefOn(random, seed, members, params), err
}

func briefOn(random *rand.Rand, seed uint64, members int, params cluster.Params) sim.Config {
	latency := time.Duration(1+random.IntN(15)) * time.Millisecond
	config := sim.Config{
		Members: members, Params: params, Seed: seed, Adversary: adversary.Chaos,
		Timing:    engine.Timing{MinTimeout: 200 * time.Millisecond, MaxTimeout: 2 * time.Second, Gossip: 300 * time.Millisecond},
		Disorder:  time.Duration(100+random.IntN(900)) * time.Millisecond,
		DiskDelay: pick(random, 0, latency/4, latency),
		Network: sim.Network{
			Latency: latency, Jitter: pick(random, 0, latency, 3*latency), Reorder: random.IntN(2) == 0, Loss: pick(random, 0, 0, 0.02, 0.2),
			Bandwidth: pick(random, 0, 20e6), Tree: random.IntN(4) == 0,
		},
		Load: sim.Load{Instances: 1 + random.IntN(4), Size: pick(random, 0, 32, 2000), Sources: 1 + random.IntN(2), Interval: pick(random, 0, 10*latency)},
	}
	if members < 8 && random.IntN(8) == 0 {
		config.Load.Instances, config.Load.Interval = 45, 0 // past the horizon of whoever is down
	}
	if members < 8 && random.IntN(16) == 0 {
		config.Load.Large = 40 << 10
	}
	if random.IntN(2) == 0 {
		config.Hosts = drawClocks(random, members)
		config.Hosts[random.IntN(members)].Bandwidth = pick(random, 0, 2e6, 100e6)
	}
	return config
}

// drawClocks makes clocks that are up to a second, and 200 parts in a million, off.
func drawClocks(random *rand.Rand, members int) []sim.Host {
	hosts := make([]sim.Host, members)
	for i := range hosts {
		hosts[i].Offset = time.Duration(random.Int64N(int64(2*time.Second))) - time.Second
		hosts[i].Drift = (2*random.Float64() - 1) * 200e-6
	}
	return hosts
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func drawCluster(random *rand.Rand, corruptible bool) (members int, params cluster.Params, err error) {
	// A safe committee with k ≤ f is easier to find in a large cluster, whose runs cost more.
	largest := pick(random, 16, 16, 16, 19, 19, 22, 25, maxMembers)
	for {
		// Small clusters are where quorums are tightest, and they run fastest.
		members = 1 + random.IntN(pick(random, 7, 10, 10, 16, 16, maxMembers))
		if members > largest {
			continue
		}
		most := cluster.MaxFaults(members)
		faults, protocol := pick(random, most, (members-1)/5, random.IntN(most+1)), pick(random, cluster.WBB, cluster.WBB, cluster.Bracha)
		if corruptible {
			protocol = cluster.WBB
		}
		if params, err = defaultParams(members, faults, protocol); err != nil {
			return members, params, err
		}
		params.Window = pick(random, 1, 2, 8)
		if protocol == cluster.Bracha || members > 5*faults {
			params.Rounds = pick(random, 1, 1, 2)
		}
		if protocol == cluster.Bracha {
			return members, params, nil
		}
		drawSecrets(random, members, &params)
		if !corruptible || weaken(random, members, &params) {
			return members, params, nil
		}
	}
}

// drawSecrets makes reveals and steps happen within a run, in half of them.
func drawSecrets(random *rand.Rand, members int, p *cluster.Params) {
	p.Witnesses.Rule, p.Witnesses.Histories = pick(random, witness.Nearest, witness.Radius), pick(random, 1, 2)
	if random.IntN(2) == 0 {
		p.SecretInterval = pick(random, 0, time.Duration(members)*150*time.Millisecond)
		p.RevealDelay, p.WitnessReveal = uint64(random.IntN(3)), random.IntN(3) == 0
		p.Dealing = pick(random, cluster.KeyDealing, cluster.KeyDealing, cluster.KeyDealing, cluster.ProofDealing)
	}
}

// weaken finds a committee with k ≤ f that is still seldom unsafe, if there is one.
func weaken(random *rand.Rand, members int, p *cluster.Params) bool {
	w := &p.Witnesses
	w.K = p.Faults - random.IntN(2)
	w.W = min(w.K+random.IntN(4), members)
	w.V = min(w.W+random.IntN(3), members)
	unsafe := odds.DrawnAtLeast(w.K, w.W, p.Faults, members)
	if w.Rule == witness.Radius {
		unsafe = odds.AtLeast(w.K, p.Faults, float64(w.W)/float64(members))
	}
	return w.K > 0 && unsafe <= maxUnsafe
}
