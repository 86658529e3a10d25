package campaign

import (
	"testing"

	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

// One member alone gets the certificate, and fails for good. Three others then start
// from the cluster file that it has given out, which leaves no quorum to vote again.
func TestClusterFileOutlivesTheOnlyHolderOfItsCertificate(t *testing.T) { expectChanges(t, 3012666) }

// A member's last peer leaves only after the faults have ended.
func TestOperatorsFetchAFileForAMemberThatIsStrandedLate(t *testing.T) { expectChanges(t, 6037550) }

func expectChanges(t *testing.T, seed uint64) {
	t.Helper()
	config, err := ChangeScenario(seed)
	if err != nil {
		t.Fatal(err)
	}
	result, err := sim.Run(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	if len(result.Violations) > 0 || result.BrokenAssumption != "" || result.Epochs == 0 {
		t.Errorf("%d epochs ended, the broken assumption is %q, and %v", result.Epochs, result.BrokenAssumption, result.Violations)
	}
}
