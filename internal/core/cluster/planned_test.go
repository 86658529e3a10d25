package cluster

import (
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/witness"
	"github.com/witnesscast/witnesscast/plan"
)

func TestPlannedParamsAreLegalAndWithinTheRisk(t *testing.T) {
	for _, members := range []int{1, 2, 3, 4, 7, 32, 256} {
		for _, faults := range []int{0, members / 10, MaxFaults(members)} {
			params, err := DefaultParams(members, faults, "wbb")
			if err != nil || params.Validate(members) != nil {
				t.Fatalf("n=%d f=%d: %v, %v", members, faults, err, params.Validate(members))
			}
			if rating, err := params.Rate(members); err != nil || rating.Risk > AcceptedRisk {
				t.Errorf("n=%d f=%d: risk %g, %v", members, faults, rating.Risk, err)
			}
			if paper, err := PaperParams(members, faults); err != nil || paper.Validate(members) != nil {
				t.Errorf("paper, n=%d f=%d: %v, %v", members, faults, err, paper.Validate(members))
			}
		}
	}
}

func TestPaperParams(t *testing.T) {
	want := witness.Params{Rule: witness.Radius, W: 20, V: 30, K: 9, Dims: 4, Side: 1023, Lanes: 8, Histories: 8}
	if p, err := PaperParams(1024, 102); err != nil || p.Witnesses != want || p.Window != 1 || p.SecretInterval != 0 {
		t.Errorf("got %+v, %v", p, err)
	}
}

func TestMixedLoopbackAddressesGetAWarning(t *testing.T) {
	spec := sampleSpec()
	spec.Protocol = Bracha
	rating, _ := spec.Rate(len(spec.Members))
	if warnings := spec.Warnings(rating, spec.Created); len(warnings) != 0 {
		t.Errorf("got %q", warnings)
	}
	spec.Members[1].Address = "localhost:7000"
	if warnings := spec.Warnings(rating, spec.Created); len(warnings) != 1 || !strings.HasPrefix(warnings[0], "bob has a loopback") {
		t.Errorf("got %q", warnings)
	}
}

// Users paste the stated risk back as the one that they accept.
func TestRoundRiskNeverUnderstates(t *testing.T) {
	for chance := 1.0; chance > 1e-300; chance *= 0.713 {
		if shown, err := strconv.ParseFloat(RoundRisk(chance), 64); err != nil || shown < chance || shown > 1.101*chance {
			t.Fatalf("%g is shown as %s", chance, RoundRisk(chance))
		}
	}
}

// The figures are what the first releases planned.
func TestWhatEarlierReleasesPlannedRaisesNoAlarm(t *testing.T) {
	for _, made := range []struct {
		members, faults, side int
		interval              time.Duration
	}{{7, 2, 31, 19201}, {64, 6, 61, 85959}, {256, 25, 123, 83755}} {
		former, err := plan.Former(plan.Request{Members: made.members, Faults: made.faults, Protocol: "wbb"})
		if err != nil || former.Side != made.side || former.SecretInterval != made.interval*time.Millisecond {
			t.Fatalf("%+v is recalled as %+v, %v", made, former, err)
		}
		p := FromPlan(former)
		if rating, _ := p.Rate(made.members); len(rating.Warnings) > 0 || p.CheckRisk(made.members, AcceptedRisk) != nil {
			t.Errorf("%+v is rated %+v", made, rating)
		}
		departs := func() bool {
			all, err := p.Parameters(made.members)
			return err != nil || slices.ContainsFunc(all, func(p Parameter) bool { return p.OfWitnesses && p.Departs() })
		}
		if departs() {
			t.Errorf("%+v departs from the planner's choice", made)
		}
		if p.SecretInterval -= time.Millisecond; !departs() {
			t.Errorf("%+v passes for planned with another interval", made)
		}
	}
}
