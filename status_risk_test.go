package witnesscast_test

import (
	"bytes"
	"log/slog"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/home"
)

func TestAReleasedClusterRunsAndWarnsWhereItCanBeSteered(t *testing.T) {
	for k, risk := range map[int]float64{1: 1, 2: 0} {
		params, err := cluster.DefaultParams(4, 1, "wbb")
		if err != nil {
			t.Fatal(err)
		}
		params.Witnesses.K, params.Dealing = k, cluster.ProofDealing
		layout := home.Plan{Spec: cluster.Spec{Version: 1, Params: params, Created: time.Now()}, Settings: make([]home.Settings, 4)}
		listeners := make([]net.Listener, 4)
		for i := range listeners {
			if listeners[i], err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
				t.Fatal(err)
			}
			defer listeners[i].Close()
			layout.Spec.Members = append(layout.Spec.Members, cluster.Member{Name: cluster.DefaultName(i), Address: listeners[i].Addr().String()})
		}
		dir := t.TempDir()
		if _, err := home.CreateAll(t.Context(), dir, layout); err != nil {
			t.Fatal(err)
		}
		var log bytes.Buffer
		node, err := witnesscast.Open(witnesscast.Config{Dir: filepath.Join(dir, "m0"), Listener: listeners[0], Logger: slog.New(slog.NewTextHandler(&log, nil))})
		if err != nil {
			t.Fatal(err)
		}
		status := node.Status()
		if err := node.Close(); err != nil {
			t.Fatal(err)
		}
		for _, said := range []string{log.String(), strings.Join(status.Warnings, "\n")} {
			if status.Risk != risk || strings.Contains(said, "double-spend") != (risk == 1) {
				t.Errorf("k=%d: a risk of %g, and %q", k, status.Risk, said)
			}
		}
	}
}
