package campaign

import (
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
	"github.com/witnesscast/witnesscast/internal/lab/sim/checker"
)

func TestOneRoundBearsEveryAttackButCapture(t *testing.T) {
	for _, c := range []struct {
		protocol string
		members  int
	}{{"wbb", 11}, {"bracha", 11}, {"bracha", 7}} {
		for _, attack := range []string{"silent", "equivocate", "withhold", "flood", "bad-shares", "selective", "lie", "timeouts", "capture"} {
			config := configOf(t, c.members, 2, c.protocol, attack, 8)
			config.Params.Rounds = 1
			result, err := sim.Run(t.Context(), config)
			switch {
			case err != nil:
				t.Fatal(err)
			case attack != "capture" && (len(result.Violations) > 0 || result.Delivered != 8):
				t.Errorf("%v, %s: %d delivered, and %v", c, attack, result.Delivered, result.Violations)
			case attack == "capture" && (len(result.Violations) == 0 || result.Violations[0].Property != checker.Consistency):
				t.Errorf("%v: capture gave %v", c, result.Violations)
			}
		}
	}
}

// Simulated time is exact, so this holds at any load on the machine.
func TestAutoKeepsUpWithBrachaWhileAMemberIsDown(t *testing.T) {
	for _, size := range [][2]int{{4, 1}, {6, 1}, {9, 1}, {10, 2}, {16, 0}, {16, 1}, {16, 5}, {32, 3}, {32, 7}, {48, 1}} {
		run := func(protocol string) *sim.Result {
			config := configOf(t, size[0], size[1], protocol, "none", 48)
			config.Network.Bandwidth = 20e6
			config.Adversary = func(w *sim.World) {
				w.Corrupt(wire.MemberID(1))
				w.Silence(wire.MemberID(1))
			}
			result, err := sim.Run(t.Context(), config)
			if err != nil || len(result.Violations) > 0 || result.Recovered > 0 {
				t.Fatalf("%v, %s: %+v, %v", size, protocol, result, err)
			}
			return result
		}
		auto, bracha := run("auto"), run("bracha")
		if auto.Throughput() < 0.95*bracha.Throughput() || auto.P50 > time.Duration(1.05*float64(bracha.P50)) {
			t.Errorf("%v: auto gives %.0f a second in %v, and bracha %.0f in %v", size, auto.Throughput(), auto.P50, bracha.Throughput(), bracha.P50)
		}
	}
}
