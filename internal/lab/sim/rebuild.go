package sim

import (
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	// sharedFrom is the size of all members' copies of a body from which they share one.
	sharedFrom = 4 << 20
	// largePiece is the size past which the checker sees a member's memory after each.
	largePiece = 128 << 10
)

// rebuild runs the member's rebuilds. Any pieces of a correct source give the same body,
// so a large one is rebuilt once for all, as a frame is checked once.
func (m *member) rebuild() {
	if m.engine == nil {
		return
	}
	w := m.world
	for _, job := range m.engine.Rebuilds() {
		source, digest := job.Instance()
		result, known := w.rebuilt[digest]
		if !known {
			result = job.Run()
		}
		if !known && !w.Faulty(source) && job.BodyBytes() >= sharedFrom/len(w.members) {
			if w.rebuilt == nil {
				w.rebuilt = make(map[wire.Digest]engine.Rebuilt)
			}
			w.rebuilt[digest] = result
		}
		m.engine.Rebuilt(result)
	}
}
