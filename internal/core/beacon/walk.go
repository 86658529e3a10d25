package beacon

import (
	"encoding/binary"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

const (
	// marksPerMix is how finely the time that mixing takes is measured.
	marksPerMix = 8
	// lifetimeShare is the part of the corruption time for which a W is believed.
	lifetimeShare = 32
)

// walk is the members' walks, and the times at which they moved.
type walk struct {
	oracle *witness.Oracle
	// marks are the times of every stepsPerMark'th step, oldest first. The walk has
	// mixed since the first. Until it has mixed once, that is the cluster's birth.
	marks        []instant
	stepsPerMark uint64
}

func (b *Beacon) restoreWalk() {
	w := &b.walk
	w.oracle = b.Cluster.Layout().NewOracle()
	// A proof is public for a while before its step, so the first steps after any
	// moment were known by then, and mix nothing.
	mixing := b.Cluster.Plan(b.Cluster.Size()).MixingSecrets()
	w.stepsPerMark = (mixing + min(b.stepLag(), mixing/2) + marksPerMix - 1) / marksPerMix
	encoded, found := b.Journal.Get(table(walkTable))
	if !found {
		return
	}
	d := wire.NewDecoder(encoded)
	for range d.Count(marksPerMix + 1) {
		w.marks = append(w.marks, instant(d.Uvarint()))
	}
	if w.oracle.UnmarshalBinary(d.Rest()) != nil {
		b.damaged("the walk")
	}
}

// step moves the history of a secret's lane.
func (b *Beacon) step(id secretID, output identity.Output) {
	w, layout := &b.walk, b.Cluster.Layout()
	if w.oracle.Steps()%w.stepsPerMark == 0 {
		// Not the present time: steps that are caught up on were taken long ago.
		w.marks = append(w.marks[max(0, len(w.marks)-marksPerMix):], b.queue.newest)
	}
	w.oracle.Step(layout.History(layout.Lane(id.source, id.number)), output)

	encoded := []byte{byte(len(w.marks))}
	for _, mark := range w.marks {
		encoded = binary.AppendUvarint(encoded, uint64(mark))
	}
	walks, err := w.oracle.MarshalBinary()
	b.Journal.Fail(err)
	b.Journal.Set(table(walkTable), append(encoded, walks...))
}

// Stale reports whether this member's committees may be wrong, or have stood
// still for long enough to be corrupted.
func (b *Beacon) Stale() bool {
	mixedSince := instantOf(b.Cluster.Created)
	if len(b.walk.marks) > marksPerMix {
		mixedSince = b.walk.marks[0]
	}
	setBack := b.queue.newest-b.now > b.Lifetime() // the clock cannot tell how long ago that was
	return b.dating.resetting || setBack || b.now-mixedSince > b.Cluster.CorruptionTime
}

// Lifetime is how long an instance's witnesses are believed.
func (b *Beacon) Lifetime() time.Duration { return b.Cluster.CorruptionTime / lifetimeShare }
