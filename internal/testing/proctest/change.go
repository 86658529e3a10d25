package proctest

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/cli"
)

// Epoch is what `wcast change apply --json` prints.
type Epoch struct {
	Number      uint32 `json:"epoch"`
	ID          string `json:"epoch_id"`
	ClusterFile string `json:"cluster_file"`
}

// NewKey makes a directory with a key and a card, on free ports. It returns the number
// under which the other methods know that directory, whatever the name on the card.
func (c *Cluster) NewKey(name string) int {
	c.t.Helper()
	i := len(c.members)
	c.members, c.ports = append(c.members, nil), append(c.ports, freePorts(c.t, 2))
	c.succeed("ceremony", "key", c.Dir(i), "--name", name, "--address", c.PeerAddress(i))
	return i
}

// Card is the card of a directory from NewKey.
func (c *Cluster) Card(i int) string { return filepath.Join(c.Dir(i), "card.toml") }

// Draft has a member draw up a change, and the signers sign it. It returns the file.
func (c *Cluster) Draft(via int, signers []int, flags ...string) string {
	c.t.Helper()
	file := filepath.Join(c.t.TempDir(), "change.toml")
	c.succeed(append([]string{"change", "new", file, "--node", c.API(via)}, flags...)...)
	for _, i := range signers {
		c.succeed("change", "sign", file, c.Dir(i), "--yes")
	}
	return file
}

// Apply applies the signed copies of a change at a member.
func (c *Cluster) Apply(via int, files ...string) Epoch {
	c.t.Helper()
	return Records[Epoch](c.t, c.succeed(append([]string{"change", "apply", "--json", "--node", c.API(via)}, files...)...))[0]
}

// Join makes a directory from NewKey a member, starts it, and waits until it is ready.
func (c *Cluster) Join(i int, epoch Epoch) {
	c.t.Helper()
	c.succeed("join", c.Dir(i), epoch.ClusterFile, "--epoch-id", epoch.ID)
	c.Start(i)
	c.AwaitEpoch(i, epoch)
}

// AwaitEpoch waits until member i is ready in an epoch, and returns its status.
func (c *Cluster) AwaitEpoch(i int, epoch Epoch) *api.StatusResponse {
	c.t.Helper()
	return c.Await(i, fmt.Sprint("is ready in epoch ", epoch.Number), func(s *api.StatusResponse) bool {
		return s.Ready && s.Epoch == epoch.Number && fmt.Sprintf("%x", s.EpochId) == epoch.ID
	})
}

// AwaitLeaving demands that member i stops by itself, as a leaver does.
func (c *Cluster) AwaitLeaving(i int) {
	c.t.Helper()
	if result := c.members[i].Wait(); result.Status != 0 || !strings.Contains(result.Stderr, "stopping for good") {
		c.t.Fatalf("m%d did not stop as a leaver does; its exit status is %d", i, result.Status)
	}
}

// Command runs wcast in this process, which is cheaper than Run. Any goroutine may call it.
func (c *Cluster) Command(args ...string) Result {
	var stdout, stderr strings.Builder
	status := cli.Run(c.t.Context(), args, strings.NewReader(""), &stdout, &stderr)
	return Result{Stdout: stdout.String(), Stderr: stderr.String(), Status: status}
}

func (c *Cluster) succeed(args ...string) string {
	c.t.Helper()
	result := c.Command(args...)
	if result.Status != 0 {
		c.t.Fatalf("wcast %s: exit status %d\n%s", strings.Join(args, " "), result.Status, result.Stderr)
	}
	return result.Stdout
}
