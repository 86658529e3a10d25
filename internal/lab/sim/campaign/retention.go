package campaign

import (
	"math/rand/v2"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
	"github.com/witnesscast/witnesscast/internal/lab/sim/adversary"
)

// retaining is a small cluster that keeps a few instances, under a load that takes it
// through a dozen checkpoints. A third of the runs have changes too.
func retaining(random *rand.Rand, seed uint64) (sim.Config, error) {
	members, params, err := drawCluster(random, false)
	for err == nil && (members > pick(random, 4, 4, 5, 7) || (params.Faults == 0 && random.IntN(8) > 0)) {
		members, params, err = drawCluster(random, false)
	}
	if params.Protocol == cluster.WBB && random.IntN(2) == 0 {
		// Secrets stay pending across the floor.
		params.SecretInterval, params.RevealDelay = 0, uint64(4+random.IntN(20))
	}
	config := briefOn(random, seed, members, params)
	hop := config.Network.Latency + config.Network.Jitter/2 + config.DiskDelay
	config.Adversary, config.StateBytes = adversary.Retention, pick(random, 0, 100, 3200)
	config.Load = sim.Load{Instances: 12 + random.IntN(16), Size: pick(random, 1000, 4000), Interval: 8 * hop}
	config.Disorder = time.Duration(config.Load.Instances) * config.Load.Interval
	config.Network.Loss = min(config.Network.Loss, 0.02)

	age, bytes := time.Duration(0), uint64(pick(random, 2, 4, 6)*(config.Load.Size+500))
	if random.IntN(4) == 0 {
		age, bytes = config.Disorder/4, pick(random, 0, bytes)
	}
	retain := func(p *cluster.Params) { p.RetainAge, p.RetainBytes = age, bytes }
	if random.IntN(3) == 0 {
		AddChanges(&config, 1+random.IntN(2), config.Disorder/2)
	}
	if random.IntN(6) == 0 {
		config.Changes = append([]sim.Change{{After: config.Disorder / 8, Edits: []sim.Edit{func(d *sim.Draft) { retain(&d.Params) }}}}, config.Changes...)
	} else {
		retain(&config.Params)
	}

	// Members prune at different moments, or never.
	config.Hosts = append(config.Hosts, make([]sim.Host, members-len(config.Hosts))...)
	config.Hosts[random.IntN(members)].KeepAll = random.IntN(4) == 0
	config.Hosts[random.IntN(members)].ApplicationLag = time.Duration(random.Int64N(int64(config.Disorder / 4)))
	return config, err
}
