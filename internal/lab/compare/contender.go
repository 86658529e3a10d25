// Package compare runs the witness protocol beside its two rivals in the
// simulator, as the paper's evaluation does, and charts the results.
package compare

import (
	"cmp"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/lab/sampled"
)

// The contenders. WBB has the planner's parameters, and the last two the paper's.
const (
	Bracha   = "bracha"
	WBB      = "wbb"
	PaperWBB = "wbb-paper"
	Sampled  = "sampled"
)

// Contenders lists them all, the reference first.
var Contenders = [...]string{Bracha, WBB, PaperWBB, Sampled}

// Contender is a protocol, set up for one cluster.
type Contender struct {
	Params cluster.Params
	// Machine is nil for the engine's own protocols.
	Machine func(engine.Config, time.Time) (engine.Machine, error)
	// Unsafe is the chance that one instance can lose a safety property.
	Unsafe float64
}

// NewContender sets up one of Contenders.
func NewContender(name string, members, faults int) (c Contender, err error) {
	switch name {
	case PaperWBB:
		c.Params, err = cluster.PaperParams(members, faults)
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
