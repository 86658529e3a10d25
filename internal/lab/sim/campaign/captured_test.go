package campaign

import (
	"testing"

	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

// In these runs a captured committee draws READYs for a body that no correct member has.
func TestEpochThatACapturedCommitteeLeavesSealedIsOutsideTheAssumptions(t *testing.T) {
	for _, seed := range []uint64{3005280, 3007600} {
		config, err := ChangeScenario(seed)
		if err != nil {
			t.Fatal(err)
		}
		result, err := sim.Run(t.Context(), config)
		if err != nil {
			t.Fatal(err)
		}
		if len(result.Violations) > 0 || result.BrokenAssumption == "" || result.Epochs != 0 {
			t.Errorf("seed %d: %d epochs ended, the broken assumption is %q, and %v", seed, result.Epochs, result.BrokenAssumption, result.Violations)
		}
	}
}
