package sim

import (
	"math"
	"time"
)

const never time.Duration = math.MaxInt64

// agenda is a priority queue by time. Ties go in the order of adding.
type agenda[T any] struct {
	entries []appointment[T]
	added   uint64
}

type appointment[T any] struct {
	at    time.Duration
	order uint64
	value T
}

func (a *agenda[T]) before(i, j int) bool {
	x, y := &a.entries[i], &a.entries[j]
	return x.at < y.at || (x.at == y.at && x.order < y.order)
}

// next is the time of the earliest entry, or never.
func (a *agenda[T]) next() time.Duration {
	if len(a.entries) == 0 {
		return never
	}
	return a.entries[0].at
}

func (a *agenda[T]) add(at time.Duration, value T) {
	a.added++
	a.entries = append(a.entries, appointment[T]{at, a.added, value})
	for i := len(a.entries) - 1; i > 0 && a.before(i, (i-1)/2); i = (i - 1) / 2 {
		a.entries[i], a.entries[(i-1)/2] = a.entries[(i-1)/2], a.entries[i]
	}
}

func (a *agenda[T]) take() (time.Duration, T) {
	first, last := a.entries[0], len(a.entries)-1
	a.entries[0], a.entries[last] = a.entries[last], appointment[T]{}
	a.entries = a.entries[:last]
	for i, child := 0, 1; child < last; i, child = child, 2*child+1 {
		if child+1 < last && a.before(child+1, child) {
			child++
		}
		if !a.before(child, i) {
			break
		}
		a.entries[i], a.entries[child] = a.entries[child], a.entries[i]
	}
	return first.at, first.value
}
