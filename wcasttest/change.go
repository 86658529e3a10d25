package wcasttest

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/host/localnet"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

// changeTimeout turns a change that cannot end into a failure with a cause.
const changeTimeout = time.Minute

// Add brings in a new member, starts it, and returns its number. The faults stay as they are.
func (c *Cluster) Add() int {
	c.t.Helper()
	i := len(c.nodes)
	if len(c.Nodes()) == localnet.MaxMembers {
		c.t.Fatalf("wcasttest: one process can run %d members", localnet.MaxMembers)
	}
	c.nodes, c.dirs, c.ports = append(c.nodes, nil), append(c.dirs, ""), append(c.ports, nil)
	c.admit(i, func(card []byte) witnesscast.ChangeConfig { return witnesscast.ChangeConfig{Add: [][]byte{card}} })
	return i
}

// Rekey gives member i a new key, in a new directory, and starts it there. It need not
// be running, and may have been convicted.
func (c *Cluster) Rekey(i int) *witnesscast.Node {
	c.t.Helper()
	c.admit(i, func(card []byte) witnesscast.ChangeConfig { return witnesscast.ChangeConfig{Replace: [][]byte{card}} })
	return c.nodes[i]
}

// Remove takes member i out of the cluster, with another as its heir. The faults stay as
// they are: to lower them in the same step, use Change.
func (c *Cluster) Remove(i, heir int) {
	c.t.Helper()
	c.Change(witnesscast.ChangeConfig{Remove: map[string]string{nameOf(i): nameOf(heir)}})
}

// Change has every member sign a change, and applies it. It returns the new epoch once
// all running members are in it, and those that it removes are stopped.
func (c *Cluster) Change(cfg witnesscast.ChangeConfig) *witnesscast.Cluster {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), changeTimeout)
	defer cancel()
	running := c.Nodes()
	if len(running) == 0 {
		c.t.Fatal("wcasttest: no member is running, so none can apply a change")
	}
	via := running[0]
	c.check(via.AwaitReady(ctx))
	change, err := via.NewChange(ctx, cfg)
	c.check(err)
	before := via.Cluster()
	for i, name := range before.AllMembers() {
		if i < len(c.dirs) && before.Heir(name) == name {
			c.check(change.Sign(c.dirs[i]))
		}
	}
	next, err := via.ApplyChange(ctx, change, witnesscast.ApplyOptions{Force: true})
	c.check(err)
	c.settle(ctx, next)
	return next
}

// settle waits for each running member to enter an epoch, or to learn that it has no part in it.
func (c *Cluster) settle(ctx context.Context, next *witnesscast.Cluster) {
	c.t.Helper()
	for i, n := range c.nodes {
		if n == nil {
			continue
		}
		_, err := node.Of(n).AwaitMembership(ctx, func(m *engine.Membership) bool {
			return m.Leaving || m.Current != nil && m.Current.Epoch >= next.Epoch()
		})
		if err != nil {
			c.t.Fatalf("wcasttest: %s did not reach epoch %d: %v", nameOf(i), next.Epoch(), err)
		}
	}
	for i := range c.nodes {
		if !slices.Contains(next.Members(), nameOf(i)) {
			c.Stop(i)
		}
	}
}

// admit gives member i a fresh key by a change, and starts it.
func (c *Cluster) admit(i int, changeFor func(card []byte) witnesscast.ChangeConfig) {
	c.t.Helper()
	port := c.newPort()
	dir := filepath.Join(c.root, fmt.Sprint(nameOf(i), "-", len(c.reserved)))
	card, err := witnesscast.CreateKey(dir, witnesscast.Member{Name: nameOf(i), Address: port.Address()})
	c.check(err)
	c.check(c.Change(changeFor(card)).Join(dir))
	c.Stop(i)
	c.dirs[i], c.ports[i] = dir, port
	c.Start(i)
}

func nameOf(i int) string { return fmt.Sprint("m", i) }
