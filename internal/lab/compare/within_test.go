package compare

import (
	"context"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestAFreeCoreTakesTheFirstJobThatFits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var mutex sync.Mutex
		began, starts := time.Now(), map[int64]time.Duration{}
		jobs := []int64{8, 7, 20, 2, 1, 0}
		// Each job takes as many bytes as nanoseconds.
		err := runWithin(t.Context(), jobs, 2, 10, func(job int64) int64 { return job }, func(_ context.Context, job int64) error {
			mutex.Lock()
			starts[job] = time.Since(began)
			mutex.Unlock()
			time.Sleep(time.Duration(job))
			return nil
		})
		var got []time.Duration
		for _, job := range jobs {
			got = append(got, starts[job])
		}
		if want := []time.Duration{0, 8, 15, 0, 2, 3}; err != nil || !slices.Equal(got, want) {
			t.Errorf("jobs started at %v, not %v: %v", got, want, err)
		}
	})
}
