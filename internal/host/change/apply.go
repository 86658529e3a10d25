package change

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

const (
	// grace is how long a member that has just started gets to hear from its peers.
	grace        = 3 * time.Second
	pollInterval = 20 * time.Millisecond
)

// The causes for which a member does not begin a change that is due.
var (
	ErrUnreachable = errors.New("too few members can be reached")
	ErrOldRelease  = errors.New("a member's release cannot follow a change")
)

// Base is the epoch that a new change starts from, with the addresses that the node
// knows. Troubled are the members that are convicted, or out of its reach.
func Base(ctx context.Context, n *node.Node) (base *cluster.Cluster, troubled []string, _ error) {
	m, err := knowing(ctx, n, 0)
	if err != nil {
		return nil, nil, err
	}
	if base = epochWithID(m.Chain, m.Chain.Latest().BaseID()); base == nil {
		return nil, nil, fmt.Errorf("%w: it lacks the epoch that the last change began; ask another member", node.ErrNotReady)
	}
	reach, convicted := n.Reach(), n.Status().Beacon.Convicted
	for _, id := range base.Roll() {
		if !reach[id].Reachable || slices.Contains(convicted, id) {
			troubled = append(troubled, base.Members[id].Name)
		}
	}
	return located(n, base), troubled, nil
}

// Apply returns the epoch that a change began, once the node runs it. So does a
// repeat. Force goes on although too few members can be reached.
func Apply(ctx context.Context, n *node.Node, c *clusterfile.Change, force bool) (*cluster.Cluster, error) {
	if own := n.Latest().ID(); own != c.Before.ID() {
		return nil, fmt.Errorf("%w: it is for the cluster %.8x, and this member is of %.8x", cluster.ErrOutdated, c.Before.ID(), own)
	}
	if _, err := knowing(ctx, n, c.Before.Epoch); err != nil {
		return nil, err
	}
	err := vet(ctx, n, c, force)
	var begun *cluster.Cluster
	if err == nil {
		begun, err = n.Change(ctx, c.Change)
	}
	switch {
	case errors.Is(err, cluster.ErrOutdated):
		return nil, nameRival(chainPast(ctx, n, c), c, err)
	case err != nil:
		return nil, err
	}
	return n.Chain().Certified(located(n, begun)), nil
}

// knowing waits a little for the node to know the chain up to an epoch.
func knowing(ctx context.Context, n *node.Node, epoch wire.Epoch) (*engine.Membership, error) {
	soon, cancel := context.WithTimeout(ctx, grace)
	defer cancel()
	m, err := n.AwaitMembership(soon, func(m *engine.Membership) bool { return m.Chain != nil && m.Latest.Epoch >= epoch })
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		err = fmt.Errorf("%w: it has yet to learn the cluster's epochs; wait, or ask another member", node.ErrNotReady)
	}
	return m, err
}

// vet makes the checks that rest on what this member sees, and so cannot be part of
// being due. Nobody has sealed because of a change that it refuses.
func vet(ctx context.Context, n *node.Node, c *clusterfile.Change, force bool) error {
	for began, checked := time.Now(), false; ; checked = true {
		// In this order, reach is of the base if latest is.
		reach, latest := n.Reach(), n.Membership().Latest
		if latest.BaseID() != c.Base {
			return nil // it was applied or outdated, and the node says which
		}
		if !checked {
			if err := checkDue(n, latest, c); err != nil {
				return err
			}
		}
		seen := survey(c, reach)
		if len(seen.old) > 0 || len(seen.absent) == 0 && seen.working >= c.Before.Quorum() && !seen.strands(c) || time.Since(began) > grace {
			return seen.judge(c, force, n.Status().Closing)
		}
		select {
		case <-time.After(pollInterval):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func checkDue(n *node.Node, latest *cluster.Cluster, c *clusterfile.Change) error {
	if err := latest.Due(c.Change); err != nil {
		return err
	}
	return checkFit(located(n, latest), c)
}

// attendance is who can take part in a change.
type attendance struct {
	// working counts the reachable members, and staying those of them that keep their keys.
	working, staying int
	// absent members stay, but cannot be reached.
	absent, old []string
	// behind members stay and can be reached, but are in an earlier epoch, or lack an application's state.
	behind []string
}

func survey(c *clusterfile.Change, reach []node.Reach) (a attendance) {
	for _, id := range c.Before.Roll() {
		m := c.Before.Members[id]
		switch stays := c.After.Holds(id, m.Key); {
		case reach[id].Reachable && !reach[id].CanFollow:
			a.old = append(a.old, m.Name)
		case reach[id].Reachable:
			if a.working++; stays {
				a.staying++
			}
			if stays && !reach[id].Level {
				a.behind = append(a.behind, m.Name)
			}
		case stays:
			a.absent = append(a.absent, m.Name)
		}
	}
	return a
}

// strands reports whether those who lag could be left with no snapshot to believe: the
// log is pruned, and the keys that could vouch for its state are going, or more are needed.
func (a attendance) strands(c *clusterfile.Change) bool {
	retiresKeys := slices.ContainsFunc(c.Before.Roll(), func(id wire.MemberID) bool { return !c.After.Holds(id, c.Before.Members[id].Key) })
	return c.Before.Retains() && (retiresKeys || c.After.Faults > c.Before.Faults) && a.staying-len(a.behind) < c.After.Quorum()
}

func (a attendance) judge(c *clusterfile.Change, force bool, closing string) error {
	var cause string
	switch {
	case len(a.old) > 0:
		return fmt.Errorf("%w: upgrade %s first, or stop that release for good", ErrOldRelease, list(a.old))
	case force:
		return nil
	case a.working < c.Before.Quorum():
		cause = fmt.Sprintf("ending this epoch takes %d members, and this one reaches %d, itself included", c.Before.Quorum(), a.working)
	case a.staying < c.After.Quorum():
		cause = fmt.Sprintf("the new quorum is %d, and only %d members stay with their keys and can be reached, so the cluster would stop until others run", c.After.Quorum(), a.staying)
	case a.strands(c):
		cause = fmt.Sprintf("the new quorum is %d, and of those who stay, %s must catch up first, or too few could vouch for a snapshot", c.After.Quorum(), list(a.behind))
	default:
		return nil
	}
	if len(a.absent) > 0 {
		cause += "; out of reach: " + list(a.absent)
	}
	if closing != "" {
		cause += "; the epoch is closing already: " + closing
	}
	return fmt.Errorf("%w: %s", ErrUnreachable, cause)
}

func list(names []string) string {
	const most = 16
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}

// chainPast waits a little for what has outdated a change to be on the disk, since the
// engine refuses it from the moment that it knows.
func chainPast(ctx context.Context, n *node.Node, c *clusterfile.Change) *cluster.Chain {
	soon, cancel := context.WithTimeout(ctx, grace)
	defer cancel()
	_, _ = n.AwaitMembership(soon, func(m *engine.Membership) bool { return m.Latest.BaseID() != c.Base }) // the refusal stands anyway
	return n.Membership().Chain
}

// nameRival tells the author of a change which one took its place.
func nameRival(chain *cluster.Chain, c *clusterfile.Change, otherwise error) error {
	for epoch := c.Before.Epoch; epoch < chain.Latest().Epoch; epoch++ {
		ending := chain.Ending(epoch)
		if ending == nil {
			continue
		}
		if won := ending.Change; won.Base == c.Base && !won.Checkpoint {
			return fmt.Errorf("%w: a rival change, %.8x, was applied in its place and began epoch %d: it %s; this one is outdated, so draw it up again",
				cluster.ErrOutdated, won.Hash(), epoch+1, summary(c.Before, won))
		}
	}
	return otherwise
}

func epochWithID(chain *cluster.Chain, id [32]byte) *cluster.Cluster {
	latest := chain.Latest().Epoch
	for back := range latest + 1 {
		if c := chain.At(latest - back); c != nil && c.EpochID() == id {
			return c
		}
	}
	return nil
}

// located gives an epoch's members the addresses at which the node knows them.
func located(n *node.Node, c *cluster.Cluster) *cluster.Cluster {
	reach := n.Reach()
	return c.At(func(id wire.MemberID) string { return reach[id].Address })
}
