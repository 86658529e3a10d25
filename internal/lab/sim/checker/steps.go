package checker

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/beacon"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// stepSlack is the share of the corruption time for which a member that believes
// its witnesses may lack a secret whose step another has taken. It is twice the life of
// its check that it is level.
const stepSlack = 16

// dealt is a faulty source's secret, as its dealer knows it to be.
type dealt struct {
	id   ID
	good bool
	// steppedAt is when a correct member was first seen to have taken its step.
	steppedAt time.Duration
}

// Dealt takes the adversary's word for whether a commitment is good.
func (c *Checker) Dealt(id ID, good bool) { c.dealt = append(c.dealt, dealt{id: id, good: good}) }

// InspectSteps demands that nobody had a choice: no bad secret steps, no good one
// is set aside, and a member that lacks a step does not believe its witnesses.
func (c *Checker) InspectSteps(member wire.MemberID, believes bool, fateOf func(wire.MemberID, uint64) beacon.Fate) {
	for i := range c.dealt {
		secret := &c.dealt[i]
		switch fate := fateOf(secret.id.Source, secret.id.Number); {
		case fate.Forgotten:
		case fate.Stepped && !secret.good:
			c.Report(Steps, member, secret.id, "took the step of %v, which only its source could open", secret.id)
		case fate.Bad && secret.good && c.chain.EpochOf(secret.id.Source, secret.id.Number) == c.cluster: // a cut may void it
			c.Report(Steps, member, secret.id, "set aside the step of %v, whose commitment is good", secret.id)
		case fate.Stepped && secret.steppedAt == 0:
			secret.steppedAt = c.now()
		case fate.Stepped || fate.Bad || !believes:
		case fate.Due:
			c.Report(Steps, member, secret.id, "believes its witnesses, while the step of %v is still its source's to give", secret.id)
		case !fate.Delivered && secret.steppedAt > 0 && c.now()-secret.steppedAt > c.cluster.CorruptionTime/stepSlack:
			c.Report(Steps, member, secret.id, "believes its witnesses, and has lacked %v for %v since another took its step", secret.id, c.now()-secret.steppedAt)
		}
	}
}
