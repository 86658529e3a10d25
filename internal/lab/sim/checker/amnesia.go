package checker

import (
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Memento is what a member had delivered when its disk was copied.
type Memento struct{ log log }

// Remember notes what a copy of a member's disk holds.
func (c *Checker) Remember(member wire.MemberID) *Memento {
	l := c.logs[member]
	l.positions = slices.Clone(l.positions)
	return &Memento{l}
}

// Forget sets a member back to a copy of its disk, or with nil to an empty one. It
// must deliver everything again. It may contradict its lost votes, so it counts
// toward f. If one of its own instances was open, it may also sign that number
// again, and nothing more is asked of it as a source. Forget returns how many of
// its messages every correct member had delivered.
func (c *Checker) Forget(member wire.MemberID, to *Memento) (kept int) {
	own := &c.streams[member]
	own.disowned, kept = own.disowned || own.complete < own.signed, int(own.completeMessages)
	c.logs[member] = log{}
	if to != nil {
		c.logs[member] = to.log
		c.logs[member].positions = slices.Clone(to.log.positions)
	}
	for id, in := range c.instances {
		if in.cast != nil {
			in.cast[member] = [phases]uint8{}
		}
		if in.deliveredBy.Has(int(member)) && id.Number > c.position(member, id.Source).Instances {
			in.deliveredBy.Remove(int(member))
			in.deliveries--
		}
	}
	for source := range c.streams {
		st := &c.streams[source]
		st.complete, st.completeMessages = 0, 0
		c.advance(wire.MemberID(source))
	}
	c.countTowardFaults(member)
	c.Disturbed()
	return kept
}

// answersFor reports whether a source is held to all that is asked of a correct one.
func (c *Checker) answersFor(source wire.MemberID) bool {
	return !c.Faulty(source) && !c.streams[source].disowned
}
