package checker

import (
	"github.com/witnesscast/witnesscast/internal/core/beacon"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// CompareWalks takes the beacons of the correct members that run in the latest epoch,
// by member. No cut may void a secret at one that steps at another, and two that have
// taken the same steps must have the same walk.
func (c *Checker) CompareWalks(beacons []*beacon.Beacon) {
	if c.cluster.Layout() == nil {
		return
	}
	var first *beacon.Beacon
	var firstID int
	for member, b := range beacons {
		switch {
		case b == nil:
		case first == nil:
			first, firstID = b, member
		case c.sameSteps(wire.MemberID(member), b, first) && walkOf(b) != walkOf(first):
			c.Report(Walks, wire.MemberID(member), ID{}, "has another walk than m%d, after the same steps", firstID)
		}
	}
}

func (c *Checker) sameSteps(member wire.MemberID, ours, theirs *beacon.Beacon) (same bool) {
	same = true
	for source, st := range c.streams {
		for id := (ID{wire.MemberID(source), 1}); id.Number <= st.started; id.Number++ {
			a, b := ours.Fate(id.Source, id.Number), theirs.Fate(id.Source, id.Number)
			if (a.Stepped && b.Bad) || (a.Bad && b.Stepped) {
				c.Report(Walks, member, id, "differs from another member on whether the secret of %v is a step", id)
			}
			if a.Forgotten {
				a, b = b, a
			}
			// What a member has forgotten has stepped there, if it ever does.
			same = same && (a.Stepped == b.Stepped && !b.Forgotten || b.Forgotten && (a.Stepped || a.Bad || !a.Delivered))
		}
	}
	return same
}

func walkOf(b *beacon.Beacon) string {
	walk := b.Walk()
	walk.ForgetCount()                 // a member that comes late does not count the steps of earlier walks
	encoded, _ := walk.MarshalBinary() // it never fails
	return string(encoded)
}
