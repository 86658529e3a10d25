package campaign

import (
	"math/rand/v2"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
	"github.com/witnesscast/witnesscast/internal/lab/sim/adversary"
)

// The families here have a siege. They run with a real node's timers.

const (
	// shortSiege is about four of the checker's deadlines.
	shortSiege = 150 * time.Second
	// crowdMembers bears more faulty sources than a member catches up on at once.
	crowdMembers = 28
	// stallingMembers bears enough faulty ones that their votes could outlast a deadline.
	stallingMembers = 13
	year            = 365 * 24 * time.Hour
)

// besieged is a cluster on a quick network, in which at least one member may be faulty.
// Under wbb half have k ≤ f. A short siege moves no witness.
func besieged(random *rand.Rand, seed uint64, members int, protocol cluster.Protocol) (sim.Config, error) {
	most := cluster.MaxFaults(members)
	params, err := defaultParams(members, pick(random, most, most, 1+random.IntN(most)), protocol)
	params.Window = pick(random, 1, 2, 8, 8)
	if protocol == cluster.Bracha || members > 5*params.Faults {
		params.Rounds = pick(random, 1, 2)
	}
	if protocol == cluster.WBB && random.IntN(2) == 0 {
		params.Witnesses.K = params.Faults
	}
	latency := time.Duration(1+random.IntN(10)) * time.Millisecond
	return sim.Config{
		Members: members, Params: params, Seed: seed, Siege: shortSiege, Hosts: drawClocks(random, members),
		DiskDelay: pick(random, 0, latency/4, latency), Load: sim.Load{Instances: 1, Size: pick(random, 32, 2000)},
		Network: sim.Network{Latency: latency, Jitter: pick(random, 0, latency)},
	}, err
}

func small(random *rand.Rand, seed uint64) (sim.Config, error) {
	config, err := besieged(random, seed, pick(random, 4, 4, 4, 5, 7, 7), pick(random, cluster.WBB, cluster.Bracha))
	if seed%4 == 0 {
		config.Coding = engine.CodingAlways
	}
	return config, err
}

// mixed is chaos, with a disorder before the siege in half of the runs.
func mixed(random *rand.Rand, seed uint64) (sim.Config, error) {
	config, err := small(random, seed)
	config.Adversary, config.Load.Large = adversary.Chaos, pick(random, 0, adversary.LargeBody)
	config.Disorder, config.Network.Loss = pick(random, 0, 10*time.Second), pick(random, 0, 0.2)
	return config, err
}

func starved(random *rand.Rand, seed uint64) (sim.Config, error) {
	config, err := small(random, seed)
	if random.IntN(64) == 0 {
		config, err = besieged(random, seed, crowdMembers, cluster.Bracha)
		config.Siege = config.Siege * 3 / 5
	} else if random.IntN(48) == 0 {
		// With no witness to spare, each committee that has a faulty one stalls.
		config, err = besieged(random, seed, stallingMembers, cluster.WBB)
		p := &config.Params
		p.Faults, p.Rounds = cluster.MaxFaults(config.Members), 2
		p.Witnesses.W, p.Witnesses.V, p.Witnesses.K = p.Faults+1, config.Members, p.Faults+1
	}
	config.Adversary, _ = adversary.Named("starve")
	return config, err
}

func drained(random *rand.Rand, seed uint64) (sim.Config, error) {
	config, err := small(random, seed)
	config.Adversary, _ = adversary.Named("drain")
	config.Load.Large = adversary.LargeBody
	if random.IntN(3) == 0 {
		// What is resent at the longest timeout for ever shows within minutes.
		config.Timing.MaxTimeout, config.Timing.Gossip, config.Siege = 4*time.Second, 4*time.Second, 3*shortSiege
	}
	return config, err
}

// thin gives one member a link on which a large body takes several timeouts. Nobody
// is faulty, and half of the runs have mishaps.
func thin(random *rand.Rand, seed uint64) (sim.Config, error) {
	config, err := small(random, seed)
	speed := pick(random, 250e3, 250e3, 500e3, 2e6)
	config.Hosts[config.Members-1].Bandwidth = speed
	config.Load.Large = min(int(speed/8)*pick(random, 2, 4, 8), config.Params.MaxMessageBytes)
	config.Adversary = pick(random, nil, adversary.Mishaps)
	return config, err
}

// paced lasts several corruption times, at the planner's pace on a tiny torus, with
// k ≤ f. In one run of eight, every clock is a year short of the cluster's birth.
func paced(random *rand.Rand, seed uint64) (sim.Config, error) {
	config, err := besieged(random, seed, pick(random, 4, 4, 5, 5, 7), cluster.WBB)
	if err != nil {
		return config, err
	}
	config.Params.Witnesses.K, config.Timing.Gossip = config.Params.Faults, 3*time.Second
	if random.IntN(8) == 0 {
		for i := range config.Hosts {
			config.Hosts[i].Offset -= year
		}
	}
	if random.IntN(4) == 0 {
		name := pick(random, adversary.Lasting()...)
		config.Adversary, _ = adversary.Named(name)
		return config, adversary.Prepare(name, &config)
	}
	silent, _ := adversary.Named("silent")
	config.Adversary = pick(random, silent, adversary.Chaos, adversary.Mishaps, adversary.Mishaps, adversary.Mishaps)
	return config, adversary.Hurry(&config, 1, 3)
}

// steered has a gang of dealers and an accomplice, in a cluster with k ≤ f.
func steered(random *rand.Rand, seed uint64) (sim.Config, error) {
	config, err := besieged(random, seed, pick(random, 7, 7, 10), cluster.WBB)
	if err != nil {
		return config, err
	}
	p := &config.Params
	p.Faults, p.Rounds, config.Timing.Gossip = cluster.MaxFaults(config.Members), 2, 3*time.Second
	p.Witnesses.W, p.Witnesses.V, p.Witnesses.K = p.Faults+1, p.Faults+2, p.Faults
	config.Adversary, _ = adversary.Named("steer")
	return config, adversary.Prepare("steer", &config)
}
