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

// Scenario draws a whole run from its seed: a small cluster, a bad network, and
// chaos. Every third seed has k ≤ f, as large clusters do.
func Scenario(seed uint64) (sim.Config, error) {
	random := rand.New(rand.NewPCG(seed, 1))
	members, params, err := drawCluster(random, seed%3 == 0)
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
	return config, err
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func drawCluster(random *rand.Rand, corruptible bool) (members int, params cluster.Params, err error) {
	for {
		// Small clusters are where quorums are tightest, and they run fastest.
		members = 1 + random.IntN(pick(random, 7, 10, 10, 16, 16, maxMembers))
		most := cluster.MaxFaults(members)
		faults, protocol := pick(random, most, (members-1)/5, random.IntN(most+1)), pick(random, cluster.WBB, cluster.WBB, cluster.Bracha)
		if corruptible {
			protocol = cluster.WBB
		}
		if params, err = cluster.DefaultParams(members, faults, string(protocol)); err != nil {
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
