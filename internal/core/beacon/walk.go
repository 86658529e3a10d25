package beacon

import (
	"encoding/binary"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

// marksPerMix is how finely the time that mixing takes is measured.
const marksPerMix = 8

// walk is the members' walks, and what is known of how well they have mixed.
//
// An attacker must choose whom to corrupt one corruption time ahead. So the walk
// is safe to use if correct sources have added enough steps to mix it, all of
// which were still hidden then.
type walk struct {
	oracle *witness.Oracle
	// mixing is how many steps make the walk unpredictable.
	mixing uint64
	// marks are those after mixedSince, oldest first.
	marks []mark
	// mixedSince is the latest mark after which the walk has mixed, or 0.
	mixedSince instant
}

// mark counts the steps whose secrets were hidden at its time, and not at the next mark's.
type mark struct {
	at    instant
	steps tally
}

func (b *Beacon) restoreWalk() {
	w := &b.walk
	w.oracle, w.mixing = b.Cluster.Layout().NewOracle(), b.Cluster.Plan(b.Cluster.Size()).MixingSecrets()
	encoded, found := b.Journal.Get(table(walkTable))
	if !found {
		return
	}
	// In a store of version 1 the record starts with a list of times, and a full list
	// starts with mixedSince. Otherwise the list is empty, and mixedSince follows.
	d := wire.NewDecoder(encoded)
	times := d.Count(marksPerMix + 1)
	for i := range times {
		if at := instant(d.Uvarint()); i == 0 && times > marksPerMix {
			w.mixedSince = at
		}
	}
	rest := d.Rest()
	if times == 0 {
		d = wire.NewDecoder(rest)
		w.mixedSince, rest = instant(d.Uvarint()), d.Rest()
	}
	if w.oracle.UnmarshalBinary(rest) != nil {
		b.damaged("the walk")
	}
	b.scan(marksTable, nil, b.restoreMark)
}

func (b *Beacon) restoreMark(key, value []byte) bool {
	d, steps := wire.NewDecoder(value), tally{bySource: make([]uint32, b.Cluster.Size())}
	for source := range steps.bySource {
		steps.bySource[source] = uint32(d.Uvarint())
		steps.total += uint64(steps.bySource[source])
	}
	if d.Finish() != nil || len(key) != len(timed(marksTable, 0)) {
		b.damaged("the walk's marks")
		return false
	}
	b.walk.marks = append(b.walk.marks, mark{timeIn(key), steps})
	return true
}

// step moves the history of a secret's lane.
func (b *Beacon) step(id secretID, s *secret) {
	w, layout := &b.walk, b.Cluster.Layout()
	w.oracle.Step(layout.History(layout.Lane(id.source, id.number)), s.output)
	if !s.is(isDoubtful) {
		b.countStep(id.source, s.hiddenUntil)
	}
	walks, err := w.oracle.MarshalBinary()
	b.Journal.Fail(err)
	b.Journal.Set(table(walkTable), append(binary.AppendUvarint([]byte{0}, uint64(w.mixedSince)), walks...))
}

// countStep counts a step as of the time that it became known, however late it is taken.
func (b *Beacon) countStep(source wire.MemberID, hiddenUntil instant) {
	w, faults := &b.walk, b.Cluster.Faults
	at := len(w.marks) - 1
	if at < 0 || (hiddenUntil > w.marks[at].at && w.marks[at].steps.reaches((w.mixing+marksPerMix-1)/marksPerMix, faults)) {
		w.marks, at = append(w.marks, mark{at: hiddenUntil}), at+1
	}
	for at >= 0 && w.marks[at].at > hiddenUntil {
		at--
	}
	if at < 0 {
		return
	}
	m := &w.marks[at]
	m.steps.add(source, b.Cluster.Size())
	encoded := make([]byte, 0, 2*len(m.steps.bySource))
	for _, count := range m.steps.bySource {
		encoded = binary.AppendUvarint(encoded, uint64(count))
	}
	b.Journal.Set(timed(marksTable, m.at), encoded)
	b.findMixedSince()
}

func (b *Beacon) findMixedSince() {
	w, since := &b.walk, tally{}
	for at, m := range slices.Backward(w.marks) {
		if since.merge(m.steps); since.reaches(w.mixing, b.Cluster.Faults) {
			w.mixedSince = max(w.mixedSince, m.at)
			for _, spent := range w.marks[:at+1] {
				b.Journal.Delete(timed(marksTable, spent.at))
			}
			w.marks = slices.Delete(w.marks, 0, at+1)
			return
		}
	}
}

// hasMixed reports whether nobody could foresee the committees a corruption time ago.
func (b *Beacon) hasMixed() bool {
	return b.today()-b.walk.mixedSince <= b.Cluster.CorruptionTime || b.isNewborn()
}
