// Package compare runs the witness protocol beside its two rivals in the
// simulator, as the paper's evaluation does, and charts the results.
package compare

import (
	"cmp"
	"strings"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/lab/sampled"
	"github.com/witnesscast/witnesscast/plan"
)

// The contenders. The last two have the paper's parameters, and the rest the planner's.
const (
	Bracha         = "bracha"
	OneRoundBracha = "bracha-1"
	WBB            = "wbb"
	OneRoundWBB    = "wbb-1"
	PaperWBB       = "wbb-paper"
	Sampled        = "sampled"
)

// Contenders lists them all, the reference first.
var Contenders = [...]string{Bracha, OneRoundBracha, WBB, OneRoundWBB, PaperWBB, Sampled}

// Contender is a protocol, set up for one cluster.
type Contender struct {
	Params cluster.Params
	// Machine is nil for the engine's own protocols.
	Machine func(engine.Config, time.Time) (engine.Machine, error)
	// Unsafe is the chance that one instance can lose a safety property.
	Unsafe float64
}

// NewContender sets up one of Contenders, or "auto".
func NewContender(name string, members, faults int) (c Contender, err error) {
	switch name {
	case PaperWBB:
		c.Params, err = cluster.PaperParams(members, faults)
	case OneRoundBracha, OneRoundWBB:
		c.Params, err = cluster.PlanParams(plan.Request{Members: members, Faults: faults, Protocol: strings.TrimSuffix(name, "-1"), Rounds: 1})
	case Sampled:
		c.Params, err = cluster.DefaultParams(members, faults, Bracha)
	default:
		c.Params, err = cluster.DefaultParams(members, faults, name)
	}
	if err != nil {
		return c, err
	}
	// The paper's window of 1 is a choice of load, which must be the same for all.
	c.Params.Window = cluster.DefaultWindow
	if name == Sampled {
		thresholds := sampled.Choose(members, faults)
		c.Machine, c.Unsafe = sampled.Draw(members, thresholds, [32]byte{}).New, thresholds.Risk
		return c, nil
	}
	rating, err := c.Params.Rate(members)
	c.Unsafe = cmp.Or(rating.PaperUnsafe, rating.Unsafe) // each by its own authors' measure
	return c, err
}
