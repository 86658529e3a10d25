// Package wcasttest runs a whole witnesscast cluster inside a test. The nodes
// are the real ones, with loopback TLS, signatures and fsync.
package wcasttest

import (
	"cmp"
	"log/slog"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/host/localnet"
)

// Options describes a cluster. The zero value is four members, one of whom may fail.
type Options struct {
	Members int
	// Faults is how many members may fail. Zero means as many as can, and
	// [witnesscast.NoFaults] none.
	Faults int
	// Protocol is "auto" (the default), "wbb" or "bracha".
	Protocol string
	// Genesis is the application's opening state, which becomes part of the cluster's ID.
	Genesis []byte
	// Rounds of votes are 1 or 2. Zero is as in [witnesscast.ClusterConfig].
	Rounds int
	// RetainAge and RetainBytes are as in [witnesscast.ClusterConfig].
	RetainAge   time.Duration
	RetainBytes int64
	// Logger, if set, gets every member's log, with its name as "member". To see
	// it beside a test's output, give its handler t.Output().
	Logger *slog.Logger
}

// Cluster is a set of members named m0, m1 and so on. Its methods fail the test
// on any error, so call them from the test's own goroutine.
type Cluster struct {
	t     testing.TB
	root  string
	dirs  []string
	ports []*localnet.Port
	nodes []*witnesscast.Node
	// reserved holds the ports of replaced keys too.
	reserved []*localnet.Port
	network  *network
	logger   *slog.Logger
}

// New starts a cluster in a temporary directory, and stops it when the test ends.
func New(t testing.TB, options Options) *Cluster {
	t.Helper()
	if options.Members == 0 {
		options.Members = 4
	}
	if options.Members < 0 || options.Members > localnet.MaxSocketMembers {
		t.Fatalf("wcasttest: one process can run 1 to %d members, not %d", localnet.MaxSocketMembers, options.Members)
	}
	dir := t.TempDir()
	c := &Cluster{t: t, root: dir, network: new(network), logger: cmp.Or(options.Logger, slog.New(slog.DiscardHandler)), nodes: make([]*witnesscast.Node, options.Members)}
	t.Cleanup(c.close)
	var members []witnesscast.Member
	for i := range options.Members {
		port, name := c.newPort(), nameOf(i)
		c.ports, c.dirs = append(c.ports, port), append(c.dirs, filepath.Join(dir, name))
		members = append(members, witnesscast.Member{Name: name, Address: port.Address()})
	}
	_, err := witnesscast.CreateCluster(dir, members, witnesscast.ClusterConfig{
		Faults: options.Faults, Protocol: options.Protocol, Rounds: options.Rounds, Genesis: options.Genesis,
		RetainAge: options.RetainAge, RetainBytes: options.RetainBytes,
	})
	c.check(err)
	for i := range c.nodes {
		c.Start(i)
	}
	return c
}

// Node is member i, or nil while it is stopped.
func (c *Cluster) Node(i int) *witnesscast.Node { return c.nodes[i] }

// Nodes lists the members that are running.
func (c *Cluster) Nodes() []*witnesscast.Node {
	return slices.DeleteFunc(slices.Clone(c.nodes), func(n *witnesscast.Node) bool { return n == nil })
}

// Dir is member i's directory.
func (c *Cluster) Dir(i int) string { return c.dirs[i] }

// Stop stops member i, if it is running.
func (c *Cluster) Stop(i int) {
	c.t.Helper()
	if n := c.nodes[i]; n != nil {
		c.nodes[i] = nil
		c.check(n.Close())
	}
}

// Start starts member i from its directory, if it is stopped, and returns it.
func (c *Cluster) Start(i int) *witnesscast.Node {
	c.t.Helper()
	if c.nodes[i] == nil {
		n, err := witnesscast.Open(witnesscast.Config{
			Dir: c.dirs[i], Listener: socket{c.ports[i].Listen(), c.network}, Logger: c.logger.With("member", nameOf(i)),
		})
		c.check(err)
		c.nodes[i] = n
	}
	return c.nodes[i]
}

func (c *Cluster) newPort() *localnet.Port {
	c.t.Helper()
	port, err := localnet.NewPort()
	c.check(err)
	c.reserved = append(c.reserved, port)
	return port
}

func (c *Cluster) check(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatalf("wcasttest: %v", err)
	}
}

func (c *Cluster) close() {
	for _, n := range c.Nodes() {
		if err := n.Close(); err != nil {
			c.t.Errorf("wcasttest: closing %s: %v", n.Name(), err)
		}
	}
	for _, port := range c.reserved {
		port.Close()
	}
}
