package checker

import (
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// What a captured committee has really done. To draw one excuses only consistency and
// totality, so that the other checks still hold in small clusters with k ≤ f.

// noteForgery finds out whether a captured committee has had an instance delivered
// that no quorum voted for. Others may then never get that source's stream.
func (c *Checker) noteForgery(in *attempt, d engine.Delivery) {
	if !in.captured || d.Path != protocol.Witnessed {
		return
	}
	last := statement{wire.KindReady, d.Digest}
	if c.chain.At(d.Epoch).Rounds == 1 {
		last.kind = wire.KindEcho
	}
	if c.lacksQuorum(in, last) {
		c.forgeries = append(c.forgeries, ID{d.Source, d.Number})
	}
}

// lacksQuorum reports whether too few have cast a vote, even if all those did that are
// faulty or have lost their disks.
func (c *Checker) lacksQuorum(in *attempt, vote statement) bool {
	epoch := c.chain.At(in.epoch)
	voters := epoch.Faults - c.spareIn(epoch)
	for member, cast := range in.cast {
		if at := cast[vote.kind-wire.KindEcho]; at != 0 && in.statements[at-1] == vote && !c.unsound.Has(member) {
			voters++
		}
	}
	return voters < epoch.Quorum()
}

// openForgeries lists where a captured committee can have made a member take a faulty
// source's other value. That shows in no delivery while an earlier instance is missing.
func (c *Checker) openForgeries(member wire.MemberID) (open []ID) {
	for source := range wire.MemberID(len(c.streams)) {
		for id := (ID{source, c.position(member, source).Instances + 1}); c.Faulty(source) && c.instances[id] != nil; id.Number++ {
			if c.instances[id].attempt(c.logs[member].epoch).captured {
				open = append(open, id)
			}
		}
	}
	return open
}

// logsHaveParted reports whether only some correct members hold a forgery of the closing
// epoch. They back no cut without it, and the rest may never get it.
func (c *Checker) logsHaveParted() bool {
	return slices.ContainsFunc(c.forgeries, func(id ID) bool {
		_, lacking := c.laggard(id)
		return lacking && c.chain.EpochOf(id.Source, id.Number).Epoch == c.cluster.Epoch
	})
}

// readyLacksEchoes reports whether a captured committee has drawn a correct member's READY,
// in an open instance, on a value that no quorum has echoed. The closing rule may then give
// no verdict, or keep a body that only the faulty hold.
func (c *Checker) readyLacksEchoes() bool {
	for id, instance := range c.instances {
		in := instance.attempt(c.cluster.Epoch)
		if in.captured && id.Number > c.streams[id.Source].started && slices.ContainsFunc(in.statements, func(s statement) bool {
			return s.kind == wire.KindReady && c.lacksQuorum(in, statement{wire.KindEcho, s.digest}) && c.lacksQuorum(in, statement{wire.KindFallbackEcho, s.digest})
		}) {
			return true
		}
	}
	return false
}
