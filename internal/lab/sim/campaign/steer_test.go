package campaign

import (
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
	"github.com/witnesscast/witnesscast/internal/lab/sim/adversary"
	"github.com/witnesscast/witnesscast/internal/lab/sim/checker"
)

func TestSteeringWinsSeatsOnlyWhereBareProofsOpenSecrets(t *testing.T) {
	for dealing, wins := range map[cluster.Dealing]bool{cluster.KeyDealing: false, cluster.ProofDealing: true} {
		config := configOf(t, 10, 3, "wbb", "steer", 1)
		config.Seed, config.Params.Dealing = 2, dealing
		config.Params.Witnesses.W, config.Params.Witnesses.V, config.Params.Witnesses.K = 4, 5, 4
		if err := adversary.Prepare("steer", &config); err != nil {
			t.Fatal(err)
		}
		result, err := sim.Run(t.Context(), config)
		if err != nil {
			t.Fatal(err)
		}
		if broken := result.Violations; (len(broken) > 0) != wins || (wins && broken[0].Property != checker.Seats) || result.Convicted == 0 {
			t.Errorf("%s: %d convicted, and %v", dealing, result.Convicted, broken)
		}
	}
}
