package checker

import (
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// clockSlack is the share of the corruption time that clocks' drift and offsets,
// and the coarseness of a member's own records, may add to it.
const clockSlack = 8

// walks follows the walk from outside.
type walks struct {
	// stepAt[i] is when a patrol first found a correct member past step i.
	stepAt []time.Duration
}

// paced reports whether secrets come often enough for the walk to mix within
// each corruption time, by the planner's own word.
func (c *Checker) paced() bool {
	if c.cluster.Layout() == nil || c.cluster.SecretInterval == 0 {
		return false
	}
	planned, err := c.cluster.Plan(c.cluster.Size()).Paced()
	return err == nil && c.cluster.SecretInterval <= planned.SecretInterval && c.cluster.RevealDelay <= planned.RevealDelay
}

// checkFresh demands a fresh view of a member that nothing has disturbed. After a
// disturbance the walk gets one corruption time to mix.
func (c *Checker) checkFresh(member wire.MemberID, status *engine.Status, since, deadline time.Duration) {
	if !status.Stale || !c.paced() {
		return
	}
	if since == 0 && c.clocksAgree() {
		c.Report(Freshness, member, ID{}, "is stale, though nothing has disturbed it: %s", status.Beacon.Stale)
	} else if bound := c.cluster.CorruptionTime + deadline; c.now()-since > bound {
		c.Report(Freshness, member, ID{}, "is stale %v after the last disturbance; the bound is %v: %s", c.now()-since, bound, status.Beacon.Stale)
	}
}

// checkAsFreshAsPeers demands that a member does not stay stale while another, with
// the same walk, is fresh. Near the end of a corruption time they may differ, and
// a clock that has jumped or is far off looks like an outage.
func (c *Checker) checkAsFreshAsPeers(member wire.MemberID, statuses []*engine.Status, elapsed, deadline time.Duration) {
	m, period := &c.siege.members[member], c.cluster.CorruptionTime
	if jumpedAt := c.logs[member].jumpedAt; (jumpedAt > 0 && c.now()-jumpedAt < period+deadline) || !c.clocksAgree() {
		return
	}
	if c.now() > period-period/clockSlack {
		deadline += period / clockSlack
	}
	peerIsFresh := slices.ContainsFunc(statuses, func(peer *engine.Status) bool { return peer != nil && !peer.Stale })
	if m.lonely.tips(statuses[member].Stale && peerIsFresh, elapsed, deadline) {
		c.Report(Freshness, member, ID{}, "has been stale beside a fresh peer for %v longer than not: %s", deadline, statuses[member].Beacon.Stale)
	}
}

// clocksAgree reports whether every clock started near the date in the cluster file.
// Otherwise the cluster may rightly be stale until its first mix.
func (c *Checker) clocksAgree() bool {
	return c.siege.Offset <= c.cluster.CorruptionTime/(8*clockSlack)
}

// checkMixed demands that a member which believes a corruptible committee has
// taken enough steps that nobody had taken a corruption time ago.
func (c *Checker) checkMixed(statuses []*engine.Status) {
	if !c.cluster.Corruptible() {
		return
	}
	s, now := c.siege, c.now()
	for _, status := range statuses {
		for status != nil && uint64(len(s.stepAt)) < status.Beacon.Steps {
			s.stepAt = append(s.stepAt, now)
		}
	}
	mixing, limit := c.cluster.Plan(c.cluster.Size()).MixingSecrets(), c.cluster.CorruptionTime+c.cluster.CorruptionTime/clockSlack
	for member, status := range statuses {
		// No member can tell how long it was down while its clock was being set.
		if status == nil || status.Stale || now-c.logs[member].jumpedAt <= limit {
			continue
		}
		var mixedSince time.Duration
		if steps := status.Beacon.Steps; steps >= mixing {
			mixedSince = s.stepAt[steps-mixing]
		}
		if now-mixedSince > limit {
			c.Report(Staleness, wire.MemberID(member), ID{}, "believes its witnesses, though its walk has not mixed in %v", now-mixedSince)
		}
	}
}
