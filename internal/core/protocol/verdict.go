package protocol

import (
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// The closing rule: what sealed members' claims show of one instance. A member
// denies each vote that it does not claim.
//
// Hearing more members never takes a verdict back, so the faulty cannot spoil one.
// The correct members alone always give one: unless they rule a value out, one of
// them has sent READY for it or most have echoed it. Then f+1 of them claim it, and
// no other value can be in that position.

// Tally sums up the claims on one instance. The zero value has heard nobody.
type Tally struct {
	heard  int
	values []support
}

// support counts the members that claim votes for one value.
type support struct {
	digest                  wire.Digest
	voters, echoes, readies int
}

// Hear takes all of one member's claims, which name distinct values.
func (t *Tally) Hear(claims []Claim) {
	t.heard++
	for _, claim := range claims {
		at := slices.IndexFunc(t.values, func(s support) bool { return s.digest == claim.Digest })
		if at < 0 {
			at, t.values = len(t.values), append(t.values, support{digest: claim.Digest})
		}
		s := &t.values[at]
		if s.voters++; claim.Echo {
			s.echoes++
		}
		if claim.Ready {
			s.readies++
		}
	}
}

// Closing is the closing rule of one cluster.
type Closing struct {
	voters int
	// echoDenials is 0 under two rounds, where echoes alone deliver nothing.
	readyDenials, echoDenials int
}

// Closing gives the thresholds. The first delivery of a value rests on q READYs,
// or under one round on q+f ECHOs. Of n−q+f+1 who deny READY, n−q+1 are correct
// and will never send it, which leaves q−1. Of n−q+1 who deny ECHO, all but f are
// correct, which leaves q+f−1.
func (r *Rules) Closing() Closing {
	spare := r.Members - r.Quorum()
	c := Closing{voters: r.oneCorrect(), readyDenials: spare + r.Faults + 1}
	if r.OneRound {
		c.echoDenials = spare + 1
	}
	return c
}

// rulesOut: a value that enough members deny was never delivered, and never will be.
func (c Closing) rulesOut(t *Tally, s support) bool {
	return t.heard-s.readies >= c.readyDenials && t.heard-s.echoes >= c.echoDenials
}

// rulesOutAllBut also covers the values that nobody has named. spared may be nil.
func (c Closing) rulesOutAllBut(t *Tally, spared *wire.Digest) bool {
	return c.rulesOut(t, support{}) && !slices.ContainsFunc(t.values, func(s support) bool {
		return (spared == nil || s.digest != *spared) && !c.rulesOut(t, s)
	})
}

// Drops: an instance may be dropped once every value is ruled out.
func (c Closing) Drops(t *Tally) bool { return c.rulesOutAllBut(t, nil) }

// Keeps: it may be kept as a value that f+1 members claim, once every other is
// ruled out. One of them is correct, so the source did sign that value.
func (c Closing) Keeps(t *Tally, digest wire.Digest) bool {
	return slices.ContainsFunc(t.values, func(s support) bool { return s.digest == digest && s.voters >= c.voters }) && c.rulesOutAllBut(t, &digest)
}

// Kept finds a value that the rule keeps.
func (c Closing) Kept(t *Tally) (_ wire.Digest, found bool) {
	for _, s := range t.values {
		if s.voters >= c.voters && c.Keeps(t, s.digest) {
			return s.digest, true
		}
	}
	return wire.Digest{}, false
}
