package beacon

import (
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// tally counts secrets by source. The zero value is empty.
type tally struct {
	bySource []uint32
	total    uint64
}

func (t *tally) add(source wire.MemberID, members int) {
	if t.bySource == nil {
		t.bySource = make([]uint32, members)
	}
	t.bySource[source]++
	t.total++
}

func (t *tally) remove(source wire.MemberID) {
	t.bySource[source]--
	t.total--
}

func (t *tally) of(source wire.MemberID) uint32 {
	if t.bySource == nil {
		return 0
	}
	return t.bySource[source]
}

func (t *tally) merge(other tally) {
	if t.bySource == nil {
		t.bySource = make([]uint32, len(other.bySource))
	}
	for source, count := range other.bySource {
		t.bySource[source] += count
	}
	t.total += other.total
}

// reaches reports whether correct sources alone must have issued so many. It
// leaves out the busiest, so the faulty gain nothing by a flood.
func (t *tally) reaches(count uint64, faults int) bool {
	if t.total < count || t.total == 0 {
		return count == 0
	}
	counted, ascending := t.total, slices.Clone(t.bySource)
	slices.Sort(ascending)
	for _, busiest := range ascending[len(ascending)-faults:] {
		counted -= uint64(busiest)
	}
	return counted >= count
}
