package plan

import "time"

// Former is [For] as the first releases had it, for recognizing the clusters that
// they made. Their pace is as safe, but has no time to spare: with Faults members
// down from the start, views can be stale for a moment.
func Former(r Request) (Plan, error) { return r.plan(Plan.formerIntervalFor) }

// FormerInterval is the secret interval that the first releases gave the plan's torus.
func (p Plan) FormerInterval() time.Duration {
	return p.formerIntervalFor(float64(p.MixingSecrets()))
}

func (p Plan) formerIntervalFor(delay float64) time.Duration {
	return p.asInterval(float64(p.CorruptionTime) * p.counted() / (coveredDelays * delay))
}
