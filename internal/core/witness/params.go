// Package witness is the witness oracle, the paper's Algorithm 6: it turns a
// history of secrets into committees.
//
// Each member has a walk on a torus, which every secret moves by one step. The
// members nearest the origin are the witnesses. A lane gives every walk another
// start point, and so has another committee from the same history.
package witness

import (
	"cmp"
	"fmt"
	"math"

	"github.com/witnesscast/witnesscast/slash"
)

// Rule says who is near enough to the origin.
type Rule string

// The rules.
const (
	// Nearest takes the W and the V nearest members.
	Nearest Rule = "nearest"
	// Radius takes those within the distances that hold W and V members on average.
	Radius Rule = "radius"
)

// Limits of the parameters.
const (
	MaxLanes     = 4096
	MaxHistories = 64
)

// Params size a cluster's committees and walks.
type Params struct {
	Rule Rule
	// A member listens to W witnesses, needs K of them, and speaks to V.
	W, V, K          int
	Dims, Side       int
	Lanes, Histories int
}

// Validate names the first impossible parameter, with its nearest legal value.
func (p Params) Validate(members int) error {
	if p.Rule != Nearest && p.Rule != Radius {
		return fmt.Errorf("rule is %q; use %q or %q", p.Rule, Nearest, Radius)
	}
	_, err := slash.New(p.torus(), 0)
	if err == nil && p.Side%2 == 0 {
		err = fmt.Errorf("side is %d, but walks mix only on an odd one; the nearest legal value is %d", p.Side, p.Side-1)
	}
	return cmp.Or(
		within("w", p.W, 1, members, "the members"),
		within("v", p.V, p.W, members, "w to the members"),
		within("k", p.K, 1, p.W, "w"),
		within("lanes", p.Lanes, 1, MaxLanes, "the limit"),
		within("histories", p.Histories, 1, min(p.Lanes, MaxHistories), "no more than the lanes"),
		err,
	)
}

func within(name string, value, lowest, highest int, bound string) error {
	if nearest := min(max(value, lowest), highest); nearest != value {
		return fmt.Errorf("%s is %d, but must be from %d to %d (%s); the nearest legal value is %d", name, value, lowest, highest, bound, nearest)
	}
	return nil
}

func (p Params) torus() slash.Torus { return slash.Torus{Dims: p.Dims, Side: p.Side} }

// Reach is the radius around the origin that holds size of the members, on average.
func Reach(size, members, dims, side int) int {
	// The nudge keeps a value on the edge of rounding from depending on the last
	// bit of Pow, which differs between machines.
	radius := (float64(side)*math.Pow(float64(size)/float64(members), 1/float64(dims)) - 1) / 2
	return max(0, int(math.Round(radius+1e-7)))
}
