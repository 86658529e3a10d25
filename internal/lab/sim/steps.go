package sim

import (
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim/checker"
)

// Dealt tells the checker whether a faulty source's commitment is good in itself.
func (w *World) Dealt(source wire.MemberID, number uint64, good bool) {
	w.checker.Dealt(checker.ID{Source: w.corrupted(source).id, Number: number}, good)
}

// InspectSteps has the checker look at what has become of those secrets.
func (w *World) InspectSteps() {
	for _, m := range w.members {
		if m.engine != nil && !m.faulty {
			b := m.engine.Beacon()
			w.checker.InspectSteps(m.id, w.cluster.Corruptible() && !b.Stale(), b.Fate)
		}
	}
}
