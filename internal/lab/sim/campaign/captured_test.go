package campaign

import (
	"testing"

	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

// In this run a captured committee keeps the first epoch from ending.
func TestEpochThatACapturedCommitteeLeavesSealedIsOutsideTheAssumptions(t *testing.T) {
	config, err := ChangeScenario(3000160)
	if err != nil {
		t.Fatal(err)
	}
	result, err := sim.Run(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	if len(result.Violations) > 0 || result.BrokenAssumption == "" || result.Epochs != 0 {
		t.Errorf("%d epochs ended, the broken assumption is %q, and %v", result.Epochs, result.BrokenAssumption, result.Violations)
	}
}
