package change

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/plan"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func planned(t *testing.T, request plan.Request) *cluster.Cluster {
	c, _, err := cluster.Synthetic(request.Members, must(cluster.PlanParams(request)), 1)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func newKey(name string) []cluster.Member {
	return []cluster.Member{{Name: name, Address: "new.example:7000", Key: identity.KeyFromSeed([32]byte{1}).Public()}}
}

// Where committees can be captured, a signer is told the risk and the slow spell.
func TestWhatASignerIsToldOfWitnesses(t *testing.T) {
	base := planned(t, plan.Request{Members: 256, Faults: 25, Protocol: "wbb"})
	if !base.Corruptible() {
		t.Fatal("k is above the faults, so there is no risk to tell of")
	}
	for name, test := range map[string]struct {
		Request
		stale, risky bool
	}{
		"add":             {Request: Request{Add: newKey("new")}},
		"re-key":          {Request: Request{Replace: newKey("m7")}},
		"remove":          {Request: Request{Remove: []cluster.Removal{{Name: "m7"}}}},
		"more faults":     {Request: Request{Set: func(p *cluster.Params) { p.Faults = 40 }}, stale: true},
		"small committee": {Request: Request{W: 9, K: 5}, risky: true},
	} {
		drafted, err := Draft(base, test.Request)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		d := Describe(drafted)
		if words := d.String(); strings.Contains(words, "stale until") != test.stale || (d.CheckRisk(cluster.AcceptedRisk) != nil) != test.risky || d.Risk == 0 {
			t.Errorf("%s is described as:\n%s", name, words)
		}
		if drafted.After.Witnesses.Side != base.Witnesses.Side {
			t.Errorf("%s starts a new walk", name)
		}
	}
}

func TestTheDefaultHeirIsAtWork(t *testing.T) {
	base := planned(t, plan.Request{Members: 4, Faults: 1})
	for heir, troubled := range map[string][]string{"m1": nil, "m3": {"m1", "m2"}, "new": {"m1", "m2", "m3"}} {
		drafted := must(Draft(base, Request{Add: newKey("new"), Remove: []cluster.Removal{{Name: "m0"}}, Troubled: troubled}))
		if got := drafted.Remove[0].Heir; got != heir {
			t.Errorf("with %v in trouble, the heir is %s, want %s", troubled, got, heir)
		}
	}
}

func TestAKeyIsGivenOnce(t *testing.T) {
	base := planned(t, plan.Request{Members: 4, Faults: 1})
	twin := []cluster.Member{{Name: "twin", Address: "twin.example:7000", Key: base.Members[2].Key}}
	if _, err := Draft(base, Request{Add: twin}); !errors.Is(err, cluster.ErrSenseless) || !strings.Contains(err.Error(), "duplicate of the one that m2 has") {
		t.Errorf("got %v", err)
	}
}

func TestAChangeMovesAnEarlierReleasesPaceButKeepsOneSetByHand(t *testing.T) {
	former := must(plan.Former(plan.Request{Members: 256, Faults: 25, Protocol: "wbb"}))
	for _, byHand := range []bool{false, true} {
		params := cluster.FromPlan(former)
		if byHand {
			params.SecretInterval -= time.Second
		}
		base, _, err := cluster.Synthetic(former.Members, params, 1)
		if err != nil {
			t.Fatal(err)
		}
		drafted := must(Draft(base, Request{Replace: newKey("m7")}))
		want := must(former.Paced()).SecretInterval
		if byHand {
			want = params.SecretInterval
		}
		d := Describe(drafted)
		if drafted.After.SecretInterval != want || strings.Contains(d.String(), "stale until") || d.CheckRisk(cluster.AcceptedRisk) != nil {
			t.Errorf("want the interval %v and no harm, got %v:\n%s", want, drafted.After.SecretInterval, d)
		}
	}
}
