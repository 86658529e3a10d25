package beacon

import (
	"encoding/binary"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// tally counts secrets by source. The zero value is empty.
type tally struct {
	bySource []uint32
	total    uint64
}

func (t *tally) grow(sources int) {
	if missing := sources - len(t.bySource); missing > 0 {
		t.bySource = append(t.bySource, make([]uint32, missing)...)
	}
}

func (t *tally) add(source wire.MemberID) {
	t.grow(int(source) + 1)
	t.bySource[source]++
	t.total++
}

func (t *tally) remove(source wire.MemberID) {
	t.bySource[source]--
	t.total--
}

func (t *tally) of(source wire.MemberID) uint32 {
	if int(source) >= len(t.bySource) {
		return 0
	}
	return t.bySource[source]
}

func (t *tally) merge(other tally) {
	t.grow(len(other.bySource))
	for source, count := range other.bySource {
		t.bySource[source] += count
	}
	t.total += other.total
}

// reaches reports whether correct sources alone must have issued so many. It leaves
// out the f busiest, so the faulty gain nothing by a flood, and those who have left,
// since others may be faulty in their stead.
func (t *tally) reaches(count uint64, c *cluster.Cluster) bool {
	if t.total < count {
		return false
	}
	ascending, counted := make([]uint32, c.Size()), uint64(0)
	for i, source := range c.Roll() {
		ascending[i] = t.of(source)
	}
	slices.Sort(ascending)
	for _, issued := range ascending[:len(ascending)-c.Faults] {
		counted += uint64(issued)
	}
	return counted >= count
}

func (t *tally) encode() []byte {
	encoded := make([]byte, 0, 2*len(t.bySource))
	for _, count := range t.bySource {
		encoded = binary.AppendUvarint(encoded, uint64(count))
	}
	return encoded
}

func (b *Beacon) decodeTally(encoded []byte) (t tally, intact bool) {
	d := wire.NewDecoder(encoded)
	for d.More() && len(t.bySource) < b.Cluster.Slots() {
		count := uint32(d.Uvarint())
		t.bySource, t.total = append(t.bySource, count), t.total+uint64(count)
	}
	return t, d.Finish() == nil
}
