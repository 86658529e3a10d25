package adversary

import (
	"maps"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

const (
	// shortCorruptionTime leaves seconds between secrets, as the beacon's timers need.
	shortCorruptionTime = 10 * time.Minute
	corruptionTimes     = 4
	// mostBesieged is the largest cluster on which chaos lays a siege unasked.
	mostBesieged = 16
	// actsPerSiege bounds how often a costly tactic acts, however long the run.
	actsPerSiege = 256
)

// siege is an attack that lasts. It keeps acting, through World.Every and its
// hooks, until the run is over.
type siege struct {
	// prepare sets the pace and the length of run that the attack needs.
	prepare func(*sim.Config) error
	attack  func(gang)
}

var sieges = map[string]siege{
	"starve": {func(config *sim.Config) error { return Hurry(config, 1, 3) }, starve},
	"steer":  {prepareSteer, steer},
	"drain":  {prepareDrain, drain},
}

// Lasting lists the adversaries that need a siege.
func Lasting() []string { return slices.Sorted(maps.Keys(sieges)) }

// Prepare gives a run the pace and the length that the named adversary needs. A
// corruption time other than the default is kept.
func Prepare(name string, config *sim.Config) error {
	if siege, lasts := sieges[name]; lasts {
		return siege.prepare(config)
	}
	if name == "chaos" && config.Members <= mostBesieged {
		config.Siege = roundTimeouts * config.Timing.WithDefaults().MinTimeout
	}
	return nil
}

// Hurry moves a cluster's witnesses to a torus that mixes within a few dozen steps,
// at the planner's pace, and has the siege last for several corruption times.
func Hurry(config *sim.Config, dims, side int) error {
	p := &config.Params
	if p.CorruptionTime == 0 || p.CorruptionTime == cluster.DefaultCorruptionTime {
		p.CorruptionTime = shortCorruptionTime
	}
	config.Siege = corruptionTimes * p.CorruptionTime
	if p.Protocol != cluster.WBB {
		return nil
	}
	p.Witnesses.Dims, p.Witnesses.Side = dims, side
	paced, err := p.Plan(config.Members).Paced()
	p.SecretInterval, p.RevealDelay = paced.SecretInterval, paced.RevealDelay
	return err
}

// some picks one tactic, and on average one more.
func some[T any](w *sim.World, tactics []T) (picked []T) {
	sure := w.Random().IntN(len(tactics))
	for i, tactic := range tactics {
		if i == sure || w.Random().IntN(len(tactics)) == 0 {
			picked = append(picked, tactic)
		}
	}
	return picked
}

func (g gang) shortestTimeout() time.Duration { return g.Config().Timing.MinTimeout }

// costlyPeriod is the time between the acts of a tactic that starts instances or
// draws bodies.
func (g gang) costlyPeriod() time.Duration {
	return max(g.shortestTimeout()/4, g.Config().Siege/actsPerSiege)
}
