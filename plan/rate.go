package plan

import (
	"cmp"
	"math"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/odds"
)

// Rating is what a plan's witnesses risk and cost. A chance is 0 only if it
// cannot happen.
//
// It is for the committees that a cluster would draw. No cluster can have an even
// side: under the radius rule, that asks for the paper's model in their place.
type Rating struct {
	// MeanW and MeanV are the sizes that W and V have on average. Under the radius
	// rule they can be far from the plan's.
	MeanW, MeanV float64
	// Unsafe is the chance that one committee holds K faulty members.
	Unsafe float64
	// Stall is the chance that one holds fewer than K correct ones.
	Stall float64
	// Risk bounds the chance that any committee in Steps secrets is unsafe. It is
	// 1 if K faulty members exist, and an attacker can foresee the committees.
	Risk, Steps float64
	// PaperUnsafe and PaperStall are the paper's figures for the radius rule, with
	// each member in W by a chance of W/Members, whatever the torus.
	PaperUnsafe, PaperStall float64
	// Drift estimates the share of instances in which a member's W leaves the V
	// of one whose history is 100 ms apart.
	Drift float64

	// Votes that a member sends for one instance: on average, at the busiest
	// member, and under Bracha's protocol in two rounds.
	MeanVotes, BusiestVotes, BrachaVotes float64

	// Rotation is how long an idle cluster takes to make its committees
	// unpredictable, with Faults members down. It is 0 if there is no set pace.
	Rotation time.Duration
	// SecretsPerSecond is the idle cluster's pace. It costs each member about
	// IdleBytesPerSecond of traffic, and IdleDiskBytesPerDay of log.
	SecretsPerSecond, IdleBytesPerSecond, IdleDiskBytesPerDay float64

	// Warnings say, in plain words, which of Risk's assumptions the plan breaks.
	Warnings []string
}

// Sizes on the wire and on disk, rounded up.
const (
	loneVoteBytes    = 40 + 22 // with a TLS record to itself
	loneNotifyBytes  = 420     // header, commitment, share and reveal, less the Merkle path
	storedEntryBytes = 480
)

// Rate works out the odds and costs of a plan's witnesses, or says what makes
// the plan impossible.
func (p Plan) Rate() (Rating, error) {
	if err := p.check(); err != nil {
		return Rating{}, err
	}
	p.Steps = cmp.Or(p.Steps, max(defaultSteps, p.mostSteps()))
	w, v := p.seat(p.W)*float64(p.Members), p.seat(p.V)*float64(p.Members)
	others, rounds := float64(p.Members-1), float64(cmp.Or(p.Rounds, 2))
	r := Rating{
		Unsafe: p.unsafe(), Stall: p.stall(), Steps: p.Steps, Drift: p.asRun().drift(), MeanW: w, MeanV: v,
		MeanVotes: 2 * rounds * v * others / float64(p.Members), BrachaVotes: 2 * others,
		BusiestVotes: rounds * (v + others*p.busiestShare()), SecretsPerSecond: p.secretsPerSecond(),
		Rotation: p.timeFor(float64(p.secretsToMix())),
	}
	r.Risk, r.Warnings = p.risk(r.Unsafe), p.warnings(r.Drift)
	if r.Unsafe > 0 && p.foreseeable() {
		r.Risk = 1
	}
	if p.byRadius() {
		seat := float64(p.W) / float64(p.Members)
		r.PaperUnsafe, r.PaperStall = p.unsafeAt(seat), p.stallAt(seat)
	}
	r.IdleBytesPerSecond = r.SecretsPerSecond * (r.MeanVotes*loneVoteBytes + loneNotifyBytes + 32*math.Ceil(math.Log2(float64(p.Members))))
	r.IdleDiskBytesPerDay = r.SecretsPerSecond * storedEntryBytes * 24 * 3600
	return r, nil
}

// busiestShare is the expected share of the lanes that the busiest member serves.
func (p Plan) busiestShare() (share float64) {
	for lanes := 1; lanes <= p.Lanes; lanes++ {
		one := odds.AtLeast(lanes, p.Lanes, p.seat(p.V))
		share += odds.AtLeast(1, p.Members, one) / float64(p.Lanes)
	}
	return share
}
