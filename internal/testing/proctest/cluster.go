package proctest

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/remote"
)

// Cluster is members m0, m1 and so on, each of them a `wcast run`. Its methods
// fail the test on any error, so call them from the test's own goroutine.
type Cluster struct {
	// Root holds cluster.toml and the members' directories.
	Root string

	t       testing.TB
	ports   []int      // where each listens for its peers; its API is at the next
	members []*Process // the last of each, running or not
}

// Init runs `wcast init` on free ports, with any further flags, and starts nobody.
func Init(t testing.TB, members int, flags ...string) *Cluster {
	t.Helper()
	return Surroundings{}.Init(t, members, flags...)
}

// Init is the function Init in these surroundings.
func (s Surroundings) Init(t testing.TB, members int, flags ...string) *Cluster {
	t.Helper()
	c := &Cluster{Root: filepath.Join(t.TempDir(), "cluster"), t: t, members: make([]*Process, members)}
	basePort := freePorts(t, 2*members)
	for i := range members {
		c.ports = append(c.ports, basePort+2*i)
	}
	s.Succeed(t, append([]string{"init", c.Root, "--members", strconv.Itoa(members), "--base-port", strconv.Itoa(basePort)}, flags...)...)
	t.Cleanup(c.showLogsOnFailure)
	return c
}

// New is Init, and then starts all members and waits until they are ready.
func New(t testing.TB, members int, flags ...string) *Cluster {
	t.Helper()
	c := Init(t, members, flags...)
	for i := range members {
		c.Start(i)
	}
	for i := range members {
		c.AwaitReady(i)
	}
	return c
}

// freePorts finds a run of ports below those that the system gives to outgoing
// connections, which could take a member's port while it is down. The run lies in a
// block whose first port is held until the test ends, so that no other test, in any
// process, picks it meanwhile.
func freePorts(t testing.TB, count int) int {
	t.Helper()
	const lowest, blocks, blockSize = 10_000, 340, 64
	if count >= blockSize {
		t.Fatalf("proctest: %d ports do not fit a block of %d", count, blockSize)
	}
	for range 100 {
		first := lowest + blockSize*rand.IntN(blocks)
		claim, err := net.Listen("tcp", loopback(first))
		if err != nil {
			continue
		}
		if canListen(first+1, count) {
			t.Cleanup(func() { claim.Close() })
			return first + 1
		}
		claim.Close()
	}
	t.Fatalf("proctest: found no %d free ports in a row", count)
	return 0
}

func canListen(base, count int) bool {
	for port := base; port < base+count; port++ {
		listener, err := net.Listen("tcp", loopback(port))
		if err != nil {
			return false
		}
		listener.Close()
	}
	return true
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

// Dir is member i's directory.
func (c *Cluster) Dir(i int) string { return filepath.Join(c.Root, fmt.Sprint("m", i)) }

// API is member i's address, for --node.
func (c *Cluster) API(i int) string { return loopback(c.ports[i] + 1) }

// PeerAddress is where member i listens for the others.
func (c *Cluster) PeerAddress(i int) string { return loopback(c.ports[i]) }

// Member is member i's latest process.
func (c *Cluster) Member(i int) *Process { return c.members[i] }

// Start starts member i, and does not wait for it.
func (c *Cluster) Start(i int) {
	c.t.Helper()
	c.StartIn(i, Surroundings{})
}

// StartIn is Start in other surroundings.
func (c *Cluster) StartIn(i int, surroundings Surroundings) {
	c.t.Helper()
	c.members[i] = surroundings.Start(c.t, "run", c.Dir(i))
}

// Kill ends member i with no warning.
func (c *Cluster) Kill(i int) { c.members[i].Kill() }

// Stop sends member i SIGTERM, and demands a clean exit.
func (c *Cluster) Stop(i int) {
	c.t.Helper()
	c.members[i].Signal(syscall.SIGTERM)
	if result := c.members[i].Wait(); result.Status != 0 {
		c.t.Fatalf("m%d exited with status %d", i, result.Status)
	}
}

// Client connects to member i until the test ends.
func (c *Cluster) Client(i int) *remote.Client {
	c.t.Helper()
	target, err := remote.ParseTarget(c.API(i))
	if err != nil {
		c.t.Fatal(err)
	}
	node, err := remote.New(target, remote.Credentials{})
	if err != nil {
		c.t.Fatal(err)
	}
	c.t.Cleanup(node.Close)
	return node
}

// Await waits until member i has a status that meets a condition, and returns it.
func (c *Cluster) Await(i int, what string, holds func(*api.StatusResponse) bool) (status *api.StatusResponse) {
	c.t.Helper()
	node := c.Client(i)
	defer node.Close()
	ctx, cancel := context.WithTimeout(c.t.Context(), Patience)
	defer cancel()
	Eventually(c.t, fmt.Sprintf("m%d %s", i, what), func() bool {
		if c.members[i].Exited() {
			c.t.Fatalf("m%d has exited", i)
		}
		var err error
		status, err = node.Status(ctx, &api.StatusRequest{})
		return err == nil && holds(status)
	})
	return status
}

// AwaitReady waits until member i has a quorum and is level with it.
func (c *Cluster) AwaitReady(i int) {
	c.t.Helper()
	c.Await(i, "is ready", (*api.StatusResponse).GetReady)
}

func (c *Cluster) showLogsOnFailure() {
	for i, member := range c.members {
		if member != nil && c.t.Failed() {
			log := member.Stderr()
			c.t.Logf("the end of m%d's log:\n%s", i, log[max(0, len(log)-4000):])
		}
	}
}
