package plan

import (
	"fmt"
	"math"
	"time"
)

// foreseenDelays is how many reveal delays a committee can be foreseen for.
const foreseenDelays = 2

// foreseeable reports that an attacker can know a committee in time to take it
// over. Its members are then no random draw, and no count of chances holds.
func (p Plan) foreseeable() bool {
	return p.RevealDelay < p.secretsToMix() || p.meanTimeFor(foreseenDelays*float64(p.RevealDelay)) > p.CorruptionTime
}

func (p Plan) warnings(drift float64) (warnings []string) {
	warn := func(format string, args ...any) { warnings = append(warnings, fmt.Sprintf(format, args...)) }
	if run := p.asRun(); 10*max(run.W-p.W, p.W-run.W) > p.W+10 || 10*max(run.V-p.V, p.V-run.V) > p.V+10 {
		warn("on this torus the radii hold about %d and %d members, where w and v say %d and %d; use the nearest rule, or a larger side", run.W, run.V, p.W, p.V)
	}
	if points := math.Pow(float64(p.Side), float64(p.Dims)); !p.byRadius() && p.K <= p.Faults && points < float64(p.Members) {
		warn("the torus has %.0f points for %d members, so seats go by ties and not by the walks", points, p.Members)
	}
	mixing := p.secretsToMix()
	if p.RevealDelay < mixing {
		warn("the reveal delay is %d secrets, but the walks need %d to mix, so an attacker can foresee and steer the committees", p.RevealDelay, mixing)
	}
	delay := float64(max(p.RevealDelay, mixing))
	needed := coveredDelays * delay
	if took := p.meanTimeFor(needed); took > p.CorruptionTime {
		warn("at this pace a committee can be foreseen for %v, but an attacker needs only %v; a secret interval of %v would do",
			took.Round(time.Second), p.CorruptionTime, p.intervalFor(delay))
	} else if p.SecretInterval == 0 {
		warn("with a secret on every instance, the committees outrun an attacker only at over %.3g instances a second, and the risk grows with the load: it is rated for ten years at %.3g a second",
			needed/p.CorruptionTime.Seconds(), p.Steps/life.Seconds())
	}
	if drift >= maxDrift && !p.driftIsHarmless() {
		warn("the walks move so fast that members' views will differ beyond the margin in about %.0f%% of instances", 100*drift)
	}
	return warnings
}
