package beacon

import (
	"encoding/binary"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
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
	// since is the first epoch whose secrets move it, and mixesFrom the first whose
	// secrets count toward mixing.
	since, mixesFrom wire.Epoch
}

// mark counts the steps whose secrets were hidden at its time, and not at the next mark's.
type mark struct {
	at    instant
	steps tally
}

func (b *Beacon) newWalk(oracle *witness.Oracle) {
	b.walk = walk{oracle: oracle, mixing: b.Cluster.Plan(b.Cluster.Size()).MixingSecrets()}
}

func (b *Beacon) restoreWalk() {
	b.newWalk(b.Cluster.Layout().NewOracle())
	if encoded, found := b.Journal.Get(table(walkTable)); found {
		b.decodeWalk(wire.NewDecoder(encoded))
	}
	b.scan(marksTable, nil, b.restoreMark)
	b.restoreProbation()
}

// decodeWalk also reads a record of version 1. That starts with a list of times,
// and a full list with mixedSince. In later ones the list is empty.
func (b *Beacon) decodeWalk(d *wire.Decoder) {
	w, times := &b.walk, d.Count(marksPerMix+1)
	for i := range times {
		if at := instant(d.Uvarint()); i == 0 && times > marksPerMix {
			w.mixedSince = at
		}
	}
	if times == 0 {
		w.mixedSince, w.since, w.mixesFrom = instant(d.Uvarint()), wire.Epoch(d.Uvarint()), wire.Epoch(d.Uvarint())
	}
	if w.oracle.UnmarshalBinary(d.Rest()) != nil {
		b.damaged("the walk")
	}
}

func (b *Beacon) saveWalk() {
	w, encoded := &b.walk, []byte{0}
	for _, number := range [...]uint64{uint64(w.mixedSince), uint64(w.since), uint64(w.mixesFrom)} {
		encoded = binary.AppendUvarint(encoded, number)
	}
	walks, err := w.oracle.MarshalBinary()
	b.Journal.Fail(err)
	b.Journal.Set(table(walkTable), append(encoded, walks...))
}

func (b *Beacon) restoreMark(key, value []byte) bool {
	steps, intact := b.decodeTally(value)
	if !intact || len(key) != len(timed(marksTable, 0)) {
		b.damaged("the walk's marks")
		return false
	}
	b.walk.marks = append(b.walk.marks, mark{timeIn(key), steps})
	return true
}

// restartWalk begins a walk that only the present epoch's secrets and later ones move.
func (b *Beacon) restartWalk() {
	if b.walk.oracle == nil {
		b.newWalk(b.Cluster.Layout().NewOracle())
	} else {
		b.newWalk(b.walk.oracle.Restart(b.Cluster.Layout()))
	}
	b.walk.since, b.probation = b.Cluster.Epoch, probation{since: map[wire.Epoch]*tally{}}
	b.clearTable(probationTable)
}

// mixAnew takes no step of an earlier epoch's secret as unforeseen.
func (b *Beacon) mixAnew() {
	b.walk.mixesFrom, b.walk.mixedSince, b.walk.marks = b.Cluster.Epoch, 0, nil
	b.clearTable(marksTable)
}

// step moves the history of a secret's lane.
func (b *Beacon) step(id secretID, s *secret) {
	w, dealtIn := &b.walk, b.epochOf(id)
	if dealtIn.Epoch < w.since {
		return
	}
	w.oracle.StepSome(historyOf(id, dealtIn), s.output, dealtIn.Slots())
	b.countProbation(id.source, dealtIn.Epoch)
	if !s.is(isDoubtful) && dealtIn.Epoch >= w.mixesFrom {
		b.countStep(id.source, s.hiddenUntil)
	}
	b.saveWalk()
}

func historyOf(id secretID, dealtIn *cluster.Cluster) int {
	if dealtIn.Witnesses.Histories <= 1 {
		return 0
	}
	return dealtIn.Layout().History(dealtIn.Layout().Lane(id.source, id.number))
}

// countStep counts a step as of the time that it became known, however late it is taken.
func (b *Beacon) countStep(source wire.MemberID, hiddenUntil instant) {
	w := &b.walk
	at := len(w.marks) - 1
	if at < 0 || (hiddenUntil > w.marks[at].at && w.marks[at].steps.reaches((w.mixing+marksPerMix-1)/marksPerMix, b.Cluster)) {
		w.marks, at = append(w.marks, mark{at: hiddenUntil}), at+1
	}
	for at >= 0 && w.marks[at].at > hiddenUntil {
		at--
	}
	if at < 0 {
		return
	}
	m := &w.marks[at]
	m.steps.add(source)
	b.Journal.Set(timed(marksTable, m.at), m.steps.encode())
	b.findMixedSince()
}

func (b *Beacon) findMixedSince() {
	w, since := &b.walk, tally{}
	for at, m := range slices.Backward(w.marks) {
		if since.merge(m.steps); since.reaches(w.mixing, b.Cluster) {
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
	return b.today()-b.walk.mixedSince <= b.Cluster.CorruptionTime || (b.walk.mixesFrom == 0 && b.isNewborn())
}
