// Package campaign runs many seeds of a simulation, on all cores.
package campaign

import (
	"cmp"
	"context"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/witnesscast/witnesscast/internal/lab/sim"
	"github.com/witnesscast/witnesscast/internal/lab/sim/checker"
)

const (
	defaultFailures = 5
	ballastBytes    = 32 << 20
)

// Campaign is the seeds First, First+1 and so on.
type Campaign struct {
	First uint64
	Runs  int
	// Config gives each seed's run.
	Config func(seed uint64) (sim.Config, error)
	// Workers is how many run at once. Zero is one for each core.
	Workers int
	// Failures is how many failed runs end it. Zero is a few.
	Failures int
	// Progress, if set, is called after each run.
	Progress func()
}

// Summary adds up a campaign.
type Summary struct {
	Runs int
	// Corruptible counts the runs with k ≤ f, and Excused those that drew a
	// committee outside the assumptions.
	Corruptible, Excused            int
	Delivered, Recovered, Convicted int
	// Epochs counts those that ended.
	Epochs int
	// Jumps counts the snapshots that members started from.
	Jumps    int
	Messages uint64
	Failures []Failure
}

// Failure is a run that broke a promise.
type Failure struct {
	Seed      uint64
	Violation checker.Violation
}

// Run stops early once a few runs have failed.
func (c Campaign) Run(ctx context.Context) (summary Summary, _ error) {
	// Small runs keep little alive, and the collector would never rest.
	ballast := make([]byte, ballastBytes)
	defer runtime.KeepAlive(ballast)
	var mutex sync.Mutex
	failing := func() bool {
		mutex.Lock()
		defer mutex.Unlock()
		return len(summary.Failures) >= cmp.Or(c.Failures, defaultFailures)
	}
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(cmp.Or(c.Workers, runtime.GOMAXPROCS(0)))
	for i := 0; i < c.Runs && running.Err() == nil && !failing(); i++ {
		group.Go(func() error {
			config, err := c.Config(c.First + uint64(i))
			if err != nil {
				return err
			}
			world, err := sim.New(config)
			if err != nil {
				return err
			}
			result, err := world.Finish(running)
			if err != nil {
				return err
			}
			mutex.Lock()
			defer mutex.Unlock()
			if summary.add(config, result); c.Progress != nil {
				c.Progress()
			}
			return nil
		})
	}
	err := cmp.Or(group.Wait(), ctx.Err())
	slices.SortFunc(summary.Failures, func(a, b Failure) int { return cmp.Compare(a.Seed, b.Seed) })
	return summary, err
}

func (s *Summary) add(config sim.Config, r *sim.Result) {
	s.Runs++
	s.Delivered += r.Delivered + r.OthersDelivered
	s.Recovered += r.Recovered + r.OthersRecovered
	s.Epochs += r.Epochs
	s.Jumps += r.Jumps
	s.Convicted += r.Convicted
	s.Messages += r.Received
	if k := config.Params.Witnesses.K; k > 0 && k <= config.Params.Faults {
		s.Corruptible++
	}
	if r.BrokenAssumption != "" {
		s.Excused++
	}
	for _, v := range r.Violations {
		// A captured committee can split members, and so strand some. It excuses nothing else.
		if r.BrokenAssumption == "" || (v.Property != checker.Consistency && v.Property != checker.Totality) {
			s.Failures = append(s.Failures, Failure{Seed: config.Seed, Violation: v})
			return
		}
	}
}
