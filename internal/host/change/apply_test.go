package change

import (
	"errors"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

func TestFaultsAreNotRaisedWhileTooFewCouldVouchForASnapshot(t *testing.T) {
	params := must(cluster.DefaultParams(4, 0, "bracha"))
	params.RetainBytes = 64 << 20
	base, _, err := cluster.Synthetic(4, params, 1)
	if err != nil {
		t.Fatal(err)
	}
	drafted, reach := must(Draft(base, Request{Set: func(p *cluster.Params) { p.Faults = 1 }})), make([]node.Reach, 4)
	for i := range reach {
		reach[i] = node.Reach{Reachable: true, CanFollow: true, Level: i < 2}
	}
	if err := survey(drafted, reach).judge(drafted, false, ""); !errors.Is(err, ErrUnreachable) || !strings.Contains(err.Error(), "m2, m3 must catch up") {
		t.Errorf("got %v", err)
	}
}

func TestNoKeyGoesWhileTooFewCouldVouchForASnapshot(t *testing.T) {
	for name, test := range map[string]struct {
		Request
		retain  uint64
		behind  int
		refused bool
	}{
		"all level":    {Request: Request{Replace: newKey("m3")}, retain: 64 << 20, behind: 3},
		"one lags":     {Request: Request{Replace: newKey("m3")}, retain: 64 << 20, behind: 1, refused: true},
		"no key goes":  {Request: Request{Add: newKey("new")}, retain: 64 << 20, behind: 1},
		"no retention": {Request: Request{Replace: newKey("m3")}, behind: 1},
	} {
		params := must(cluster.DefaultParams(4, 1, "bracha"))
		params.RetainBytes = test.retain
		base, _, err := cluster.Synthetic(4, params, 1)
		if err != nil {
			t.Fatal(err)
		}
		drafted, reach := must(Draft(base, test.Request)), make([]node.Reach, 4)
		for i := range reach {
			reach[i] = node.Reach{Reachable: true, CanFollow: true, Level: i != test.behind}
		}
		seen := survey(drafted, reach)
		if err := seen.judge(drafted, false, ""); test.refused != errors.Is(err, ErrUnreachable) || test.refused && !strings.Contains(err.Error(), "m1 must catch up") {
			t.Errorf("%s: %v", name, err)
		}
		if err := seen.judge(drafted, true, ""); err != nil {
			t.Errorf("%s, forced: %v", name, err)
		}
	}
}
