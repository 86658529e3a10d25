package checker

import (
	"math"
	"testing"
)

func TestChanceOfSeatsIsExact(t *testing.T) {
	// One committee of 2 from 4 members, 2 of them faulty, holds 0, 1 or 2 in 1, 4 and 1 ways of 6.
	for held, want := range []float64{36, 35, 27, 9, 1} {
		if got := (tally{held: held, sizes: []int{2, 2}}).chance(2, 4); math.Abs(got-want/36) > 1e-12 {
			t.Errorf("%d seats or more have a chance of %v, not %v", held, got, want/36)
		}
	}
}
