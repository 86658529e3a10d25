package upkeep_test

import (
	"context"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/derived"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/server"
	"github.com/witnesscast/witnesscast/internal/testing/cheat"
	"github.com/witnesscast/witnesscast/internal/testing/clitest"
	"github.com/witnesscast/witnesscast/wcasttest"
)

func sure[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func serve(t *testing.T, node *witnesscast.Node) (address string) {
	listener := sure(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(server.Start(server.Config{Node: node, Listener: listener}).Stop)
	return listener.Addr().String()
}

func TestBackupsAndEvidenceOutlastChanges(t *testing.T) {
	t.Parallel()
	c, out := wcasttest.New(t, wcasttest.Options{}), t.TempDir()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	send := func(i int) witnesscast.ID {
		return sure(c.Node(i).Broadcast(ctx, witnesscast.Message{Data: []byte("x")}))
	}
	path := func(name string) string { return filepath.Join(out, name) }
	send(0)
	c.Stop(0)
	cheat.Plant(t, c.Dir(0), c.Dir(3))
	clitest.Run(t, "backup", c.Dir(0), path("early")).Want(clitest.Success)
	c.Start(0)
	send(c.Add())
	c.Rekey(3)
	send(3)
	c.Remove(1, 0)
	send(0)

	clitest.Run(t, "evidence", "export", out, "--node", serve(t, c.Node(0))).Want(clitest.Success)
	sure(0, os.WriteFile(path("latest.toml"), c.Node(0).Cluster().Bytes(), 0o600))
	clitest.Run(t, "evidence", "verify", "--cluster", path("latest.toml"), path("m3.evidence")).Want(clitest.Success, "replaced since")
	clitest.Run(t, "evidence", "verify", "--cluster", filepath.Join(c.Dir(0), home.ClusterFile), path("m3.evidence")).Want(clitest.Success)

	clitest.Run(t, "backup", c.Dir(0), path("late"), "--json").Want(clitest.Success, `"messages":4`)
	if len(sure(clusterfile.Load(filepath.Join(path("late"), home.ClusterFile))).Opening()) == 0 {
		t.Error("the backup's cluster file lacks its certificate")
	}
	clitest.Run(t, "backup", c.Dir(3), path("new key")).Want(clitest.Success)
	for i, backup := range []string{"late", "early"} {
		c.Stop(0)
		clitest.Run(t, "verify", c.Dir(0)).Want(clitest.Success)
		sure(0, os.RemoveAll(filepath.Join(c.Dir(0), home.StoreName)))
		clitest.Run(t, "restore", path(backup), c.Dir(0), "--yes").Want(clitest.Success)
		sure(0, c.Start(0).AwaitReady(ctx))
		if id := send(0); id.Seq != uint64(3+i) || c.Node(0).Cluster().Epoch() != 3 {
			t.Errorf("from the %s backup it sends %v in epoch %d", backup, id, c.Node(0).Cluster().Epoch())
		}
	}
}

func TestAClosingEpochSaysWhatItWaitsFor(t *testing.T) {
	t.Parallel()
	c := wcasttest.New(t, wcasttest.Options{Members: 2})
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	node, address := c.Node(0), serve(t, c.Node(0))
	metrics := func(want ...string) {
		response, err := http.Get("http://" + address + "/metrics")
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		text := string(sure(io.ReadAll(response.Body)))
		for _, line := range want {
			if !strings.Contains(text, line) {
				t.Errorf("no %q in the metrics", line)
			}
		}
	}
	sure(0, node.AwaitReady(ctx))
	change := sure(node.NewChange(ctx, witnesscast.ChangeConfig{MaxMessageBytes: 4096}))
	sure(0, change.Sign(c.Dir(0)))
	sure(0, change.Sign(c.Dir(1)))
	c.Stop(1)
	applied := make(chan error)
	go func() {
		_, err := node.ApplyChange(ctx, change, witnesscast.ApplyOptions{Force: true})
		applied <- err
	}()
	for node.Status().Closing == "" {
		sure(0, derived.Pause(ctx))
	}
	t.Log(clitest.Run(t, "status", "--node", address).Want(clitest.Success, "CLOSING", "statements").Stdout)
	metrics("witnesscast_epoch 0\n", "witnesscast_epoch_closing 1\n", "statements")
	c.Start(1)
	sure(0, <-applied)
	clitest.Run(t, "status", "--node", address, "--json").Want(clitest.Success, `"epoch":1`, `"closing":""`)
	metrics("witnesscast_epoch 1\n", "witnesscast_epoch_closing 0\n")
}

func TestABackupKeepsUpWithPruning(t *testing.T) {
	t.Parallel()
	c := wcasttest.New(t, wcasttest.Options{Members: 1, RetainBytes: 1 << 20})
	ctx, stop := context.WithCancel(t.Context())
	var sending sync.WaitGroup
	defer sending.Wait()
	defer stop()
	sending.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
			sure(c.Node(0).Broadcast(t.Context(), witnesscast.Message{Data: make([]byte, 32<<10)}))
		}
	})
	for range 3 {
		for oldest := c.Node(0).Oldest(); c.Node(0).Oldest() == oldest; {
			sure(0, derived.Pause(ctx))
		}
		clitest.Run(t, "backup", c.Dir(0), t.TempDir()).Want(clitest.Success, "are pruned")
	}
}
