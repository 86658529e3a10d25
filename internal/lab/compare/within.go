package compare

import (
	"cmp"
	"context"
	"slices"

	"golang.org/x/sync/errgroup"
)

// runWithin runs jobs on some cores, within memory bytes. A free core takes the first job
// that fits, so it does not idle behind a large one. One too large to fit runs alone.
func runWithin[J any](ctx context.Context, jobs []J, cores int, memory int64, bytesOf func(J) int64, run func(context.Context, J) error) error {
	group, going := errgroup.WithContext(ctx)
	waiting, free, freed := slices.Clone(jobs), memory, make(chan int64, len(jobs))
	for len(waiting) > 0 && going.Err() == nil {
		at := slices.IndexFunc(waiting, func(job J) bool { return min(bytesOf(job), memory) <= free })
		if at < 0 || cores == 0 {
			free, cores = free+<-freed, cores+1
			continue
		}
		job, bytes := waiting[at], min(bytesOf(waiting[at]), memory)
		waiting, free, cores = slices.Delete(waiting, at, at+1), free-bytes, cores-1
		group.Go(func() error {
			defer func() { freed <- bytes }()
			return run(going, job)
		})
	}
	return cmp.Or(group.Wait(), ctx.Err())
}
