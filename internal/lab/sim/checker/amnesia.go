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
	if to == nil {
		to = new(Memento)
	}
	c.setBack(member, to.log)
	c.countTowardFaults(member)
	return kept
}

func (c *Checker) setBack(member wire.MemberID, to log) {
	to.positions, to.jumpedAt = slices.Clone(to.positions), c.logs[member].jumpedAt // a clock is on no disk
	c.logs[member] = to
	for id, in := range c.instances {
		for _, a := range in.attempts {
			if a.cast != nil {
				a.cast[member] = [phases]uint8{}
			}
		}
		if in.deliveredBy.Has(int(member)) && id.Number > c.position(member, id.Source).Instances {
			in.deliveredBy.Remove(int(member))
			in.deliveries--
		}
	}
	c.recount()
	c.Disturbed()
}

// recount finds out anew what every correct member has delivered.
func (c *Checker) recount() {
	c.completed++
	for source := range c.streams {
		st := &c.streams[source]
		st.complete, st.completeMessages = 0, 0
		c.advance(wire.MemberID(source))
	}
}

// answersFor reports whether a source is held to all that is asked of a correct one.
func (c *Checker) answersFor(source wire.MemberID) bool {
	return !c.Faulty(source) && !c.streams[source].disowned
}
