package proctest_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/testing/cheat"
	"github.com/witnesscast/witnesscast/internal/testing/proctest"
)

func TestIdleClusterKeepsMovingItsWitnesses(t *testing.T) {
	t.Parallel()
	c := proctest.New(t, 6, "--faults", "1", "--protocol", "wbb", "--secret-interval", "100ms", "--reveal-delay", "8")
	moves := func() {
		first := c.Await(0, "a step", func(s *api.StatusResponse) bool { return s.HistorySteps > 0 })
		last := c.Await(0, "other witnesses", func(s *api.StatusResponse) bool {
			return s.HistorySteps > first.HistorySteps+20 && !slices.Equal(s.Witnesses, first.Witnesses)
		})
		if last.Delivered != 0 {
			t.Errorf("users were shown %d messages that nobody sent", last.Delivered)
		}
	}
	moves()
	c.Kill(5)
	moves()
}

func TestEvidenceIsShownExportedAndVerifiedOffline(t *testing.T) {
	t.Parallel()
	c, other, out := proctest.Init(t, 4), proctest.Init(t, 4), t.TempDir()
	cheat.Plant(t, c.Dir(0), c.Dir(3))
	c.Start(0)
	c.Await(0, "the conviction", func(s *api.StatusResponse) bool { return slices.Equal(s.Convicted, []string{"m3"}) })
	if listed := proctest.Succeed(t, "evidence", "--node", c.API(0)); !strings.Contains(listed, "m3 signed two headers for its instance 7") {
		t.Errorf("listed %q", listed)
	}
	proctest.Succeed(t, "evidence", "export", out, "--node", c.API(0))
	c.Stop(0)

	file := filepath.Join(out, "m3.evidence")
	verify := func(cluster *proctest.Cluster) int {
		return proctest.Run(t, "evidence", "verify", "--cluster", filepath.Join(cluster.Root, "cluster.toml"), file).Status
	}
	if verify(c) != 0 || verify(other) != 1 {
		t.Error("evidence must hold in its own cluster, and no other")
	}
	data, _ := os.ReadFile(file)
	data[len(data)-70]++
	if err := os.WriteFile(file, data, 0o600); err != nil || verify(c) != 1 {
		t.Errorf("altered evidence passed: %v", err)
	}
}
