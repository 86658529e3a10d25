package plan

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/witnesscast/witnesscast/slash"
)

const (
	// maxWork bounds a Monte Carlo run, in steps of one walk: a few minutes' worth.
	maxWork = 2e10
	// stepOverhead is what a step costs beside its walks, in the same unit.
	stepOverhead = 50
	maxRuns      = 1_000_000
)

// Estimate is a mean from Monte Carlo runs, with its 95% confidence interval.
type Estimate struct {
	Mean, Low, High float64
	// Unfinished counts the runs that were stopped at the limit of their steps. If
	// there are any, the true mean is higher.
	Unfinished int
}

// SimulateGathering measures what GatheringTime models, on real slash walks. It
// calls progress, if that is not nil, after each run and from several goroutines.
// One seed always gives one result.
func (c Chain) SimulateGathering(ctx context.Context, runs int, seed uint64, progress func()) (Estimate, error) {
	if runs < 2 || runs > maxRuns {
		return Estimate{}, fmt.Errorf("runs is %d, but must be from 2 to %d", runs, maxRuns)
	}
	limit := maxWork / float64(runs*(c.faults+stepOverhead))
	if expected := c.GatheringTime(); expected > limit {
		for c.k > 1 && c.GatheringTime() > limit/100 {
			c.k--
		}
		return Estimate{}, fmt.Errorf("a run would take over %.2g steps, and there is time for %.2g; try k = %d, a smaller side or fewer runs", min(expected, longestTime), limit, c.k)
	}
	times := make([]float64, runs)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for run := range times {
		group.Go(func() (err error) {
			times[run], err = c.gather(ctx, seed, run, int(limit))
			if progress != nil {
				progress()
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return Estimate{}, err
	}
	return summarize(times, math.Floor(limit)), nil
}

// gather counts the steps until k of the faulty members' walks are within the radius.
func (c Chain) gather(ctx context.Context, seed uint64, run, limit int) (float64, error) {
	var key [32]byte
	binary.BigEndian.PutUint64(key[:], seed)
	binary.BigEndian.PutUint64(key[8:], uint64(run))
	source, torus := rand.NewChaCha8(key), slash.Torus{Dims: c.dims, Side: c.side}
	walks, err := slash.New(torus, c.faults)
	if err != nil {
		return 0, err
	}
	// To give each walk its own origin is to give it its own start.
	origins, random := make([]uint16, c.faults*c.dims), rand.New(source)
	for i := range origins {
		origins[i] = uint16(random.IntN(c.side))
	}
	for steps := 0; ; {
		inside, nearest := 0, c.side
		for walk := range c.faults {
			if distance := torus.Distance(walks.Point(walk), origins[walk*c.dims:]); distance <= c.radius {
				inside++
			} else {
				nearest = min(nearest, distance)
			}
		}
		if inside >= c.k || steps >= limit || ctx.Err() != nil {
			return float64(min(steps, limit)), ctx.Err()
		}
		// Nobody can get in sooner than the nearest outsider.
		for range nearest - c.radius {
			_, _ = source.Read(key[:])
			walks.Add(key)
			steps++
		}
	}
}

func summarize(times []float64, limit float64) (e Estimate) {
	count, variance := float64(len(times)), 0.0
	for _, time := range times {
		e.Mean += time / count
		if time >= limit {
			e.Unfinished++
		}
	}
	for _, time := range times {
		variance += (time - e.Mean) * (time - e.Mean) / (count - 1)
	}
	margin := 1.96 * math.Sqrt(variance/count)
	e.Low, e.High = max(0, e.Mean-margin), e.Mean+margin
	return e
}
