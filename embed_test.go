package witnesscast_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/plan"
	"github.com/witnesscast/witnesscast/wcasttest"
)

func TestOpenTellsInUseFromNoState(t *testing.T) {
	cluster := wcasttest.New(t, wcasttest.Options{Members: 1})
	config := witnesscast.Config{Dir: cluster.Dir(0)}
	if _, err := witnesscast.Open(config); !errors.Is(err, witnesscast.ErrInUse) || errors.Is(err, witnesscast.ErrNoState) {
		t.Errorf("beside a running node: %v", err)
	}
	cluster.Stop(0)
	if err := os.RemoveAll(filepath.Join(config.Dir, "store")); err != nil {
		t.Fatal(err)
	}
	if _, err := witnesscast.Open(config); !errors.Is(err, witnesscast.ErrNoState) || errors.Is(err, witnesscast.ErrInUse) {
		t.Errorf("with no store: %v", err)
	}
}

func TestAPlanBecomesAClusterUnlessItLooksLikeAMistake(t *testing.T) {
	planned := func(request plan.Request) *plan.Plan {
		p, err := plan.For(request)
		if err != nil {
			t.Fatal(err)
		}
		return &p
	}
	var members []witnesscast.Member
	for i := range 7 {
		members = append(members, witnesscast.Member{Name: fmt.Sprint("m", i), Address: fmt.Sprint("127.0.0.1:", 7000+2*i)})
	}
	sound, faultless := planned(plan.Request{Members: 7, Faults: 1, Protocol: "wbb", Rounds: 1}), planned(plan.Request{Members: 7})
	weak := *sound
	weak.K = 1
	for name, c := range map[string]struct {
		config        witnesscast.ClusterConfig
		want, refusal string
	}{
		"as planned":       {config: witnesscast.ClusterConfig{Plan: sound}, want: "wbb 1 1"},
		"faults forgotten": {config: witnesscast.ClusterConfig{Plan: faultless}, refusal: "can bear 2"},
		"none confirmed":   {config: witnesscast.ClusterConfig{Plan: faultless, Faults: witnesscast.NoFaults}, want: fmt.Sprint(faultless.Protocol, " 1 0")},
		"other faults":     {config: witnesscast.ClusterConfig{Plan: sound, Faults: 2}, refusal: "settles"},
		"other protocol":   {config: witnesscast.ClusterConfig{Plan: sound, Protocol: "bracha"}, refusal: "settles"},
		"other size":       {config: witnesscast.ClusterConfig{Plan: planned(plan.Request{Members: 8, Faults: 1})}, refusal: "8 members"},
		"risky":            {config: witnesscast.ClusterConfig{Plan: &weak}, refusal: "AcceptRisk"},
		"risk accepted":    {config: witnesscast.ClusterConfig{Plan: &weak, AcceptRisk: 1}, want: "wbb 1 1"},
	} {
		cluster, err := witnesscast.CreateCluster(t.TempDir(), members, c.config)
		switch {
		case err != nil && (c.refusal == "" || !strings.Contains(err.Error(), c.refusal)):
			t.Errorf("%s: %v", name, err)
		case err == nil && fmt.Sprint(cluster.Protocol(), " ", cluster.Rounds(), cluster.Faults()) != c.want:
			t.Errorf("%s: got %s, %d rounds and %d faults", name, cluster.Protocol(), cluster.Rounds(), cluster.Faults())
		}
	}
}
