package campaign

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

// The families here change their clusters while they run.

const (
	// mostChanging is the largest cluster that they start from. Each member checks the
	// signatures of a change and of a certificate itself, which is what a run costs.
	mostChanging = 11
	// mostAdded is how many members one change adds or removes.
	mostAdded = 3
)

// ChangeScenario is Scenario among the families that have changes.
func ChangeScenario(seed uint64) (sim.Config, error) {
	if seed%20 == 0 {
		return changingUnderSiege(rand.New(rand.NewPCG(seed, 1)), seed)
	}
	return changing(rand.New(rand.NewPCG(seed, 1)), seed)
}

// changing is a brief run with up to four changes.
func changing(random *rand.Rand, seed uint64) (sim.Config, error) {
	members, params, err := drawCluster(random, false)
	for err == nil && (members > pick(random, 7, 7, mostChanging) || (params.Faults == 0 && random.IntN(4) > 0)) {
		members, params, err = drawCluster(random, false)
	}
	config := briefOn(random, seed, members, params)
	config.Disorder *= time.Duration(pick(random, 1, 4, 8))
	if seed%4 == 1 {
		config.Coding = engine.CodingAlways
	}
	config.Load.Instances, config.Load.Sources = config.Load.Instances+random.IntN(8), 1+random.IntN(4)
	AddChanges(&config, pick(random, 1, 1, 1, 2, 2, 4), pick(random, 8*config.Network.Latency, config.Disorder/4))
	return config, err
}

// changingUnderSiege adds changes to a run of another family.
func changingUnderSiege(random *rand.Rand, seed uint64) (sim.Config, error) {
	config, err := pick(random, mixed, mixed, starved, drained)(random, seed)
	for err == nil && config.Members > mostChanging {
		config, err = mixed(random, seed)
	}
	AddChanges(&config, 1+random.IntN(3), config.Siege/4)
	return config, err
}

// AddChanges gives a run count changes of any kind, drawn from its seed. Each comes up
// to pause after the one before. One in five has a rival.
func AddChanges(config *sim.Config, count int, pause time.Duration) {
	random := rand.New(rand.NewPCG(config.Seed, 3))
	config.Spares = mostAdded * min(count, 8)
	config.Changes = make([]sim.Change, count)
	for i := range config.Changes {
		change := &config.Changes[i]
		change.After = time.Duration(random.Int64N(int64(pause) + 1))
		for range pick(random, 1, 1, 1, 1, 2) {
			change.Edits = append(change.Edits, pick(random, nil, anyEdit, anyEdit, anyEdit, anyEdit, anyEdit))
		}
	}
}

var kinds = map[string]sim.Edit{
	"checkpoint": nil,
	"add":        (*sim.Draft).Admit,
	"rekey":      func(d *sim.Draft) { d.Rekey(slices.Max(d.World.Cluster().Roll())) },
	"replace": func(d *sim.Draft) {
		roll := d.World.Cluster().Roll()
		d.Admit()
		d.Dismiss(roll[len(roll)-1], wire.MemberID(d.World.Cluster().Slots()))
	},
}

// AddChangesOfKind is AddChanges for one kind, with even pauses and no rivals: add,
// rekey, replace or checkpoint.
func AddChangesOfKind(config *sim.Config, kind string, count int, pause time.Duration) {
	config.Spares = count
	config.Changes = slices.Repeat([]sim.Change{{After: pause, Edits: []sim.Edit{kinds[kind]}}}, count)
}

// anyEdit changes the members, the parameters, or both.
func anyEdit(d *sim.Draft) {
	random, c := d.World.Random(), d.World.Cluster()
	order := random.Perm(c.Size())
	heir := c.Roll()[order[0]]
	for _, at := range order[1:min(len(order), 1+pick(random, 0, 1, 1, 1, 2, mostAdded))] {
		switch id := c.Roll()[at]; random.IntN(4) {
		case 0:
			d.Admit()
		case 1:
			d.Dismiss(id, heir)
		case 2:
			d.Admit()
			d.Dismiss(id, heir)
		default:
			d.Rekey(id)
		}
	}
	if c.Size() < 4 && random.IntN(2) == 0 {
		d.Admit()
	}
	if d.Size() == c.Size() && len(d.Add)+len(d.Replace) == 0 || d.Params.Validate(d.Size()) != nil || random.IntN(4) == 0 {
		drawParams(random, d.Size(), &d.Params)
	}
}

// drawParams changes one parameter, or plans them all anew.
func drawParams(random *rand.Rand, members int, p *cluster.Params) {
	switch random.IntN(7) {
	case 0:
		p.Window = pick(random, 1, 2, 8, 16)
	case 1:
		p.Rounds = 3 - p.Rounds
	case 2:
		p.Dealing = cluster.KeyDealing
	case 3:
		p.Witnesses.V = min(p.Witnesses.V+1, members)
		p.Witnesses.W = min(p.Witnesses.W+1, p.Witnesses.V)
	default:
		most := cluster.MaxFaults(members)
		planned, err := defaultParams(members, pick(random, most, most, random.IntN(most+1)), pick(random, cluster.WBB, cluster.Bracha))
		if err != nil {
			return
		}
		if planned.Window = p.Window; planned.Protocol == cluster.WBB && p.Protocol == cluster.WBB {
			planned.SecretInterval, planned.RevealDelay, planned.CorruptionTime = p.SecretInterval, p.RevealDelay, p.CorruptionTime
		}
		*p = planned
	}
}
