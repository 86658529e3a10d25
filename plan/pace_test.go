package plan

import (
	"math"
	"testing"
	"time"
)

// firstMix is when the last secret that mixes the walk takes its step, at the latest.
func firstMix(p Plan) time.Duration {
	counted, delay := uint64(p.Members-2*p.Faults), p.RevealDelay
	wholeRounds := func(secrets uint64) uint64 { return (secrets + counted - 1) / counted }
	return time.Duration(wholeRounds(p.MixingSecrets())+wholeRounds(delay+4*max(delay/8, 1))) * p.SecretInterval
}

func TestTheFirstMixFitsInWholeRoundsWithTimeToSpare(t *testing.T) {
	for _, members := range []int{4, 7, 10, 13, 31, 100, 256, 1024, 4096} {
		for _, faults := range []int{0, members / 10, MostFaults(members)} {
			for _, torus := range [][2]int{{1, 3}, {1, 5}, {2, 3}, {2, 7}, {4, 31}, {4, 101}} {
				p := must(Paper(members, faults))
				p.Dims, p.Side, p.Histories = torus[0], torus[1], 1
				p = must(p.Paced())
				if took := firstMix(p); took > p.CorruptionTime/32*31 {
					t.Errorf("%+v first mixes after %v", p, took)
				}
				if least := float64(p.FormerInterval()) * 0.7; float64(p.SecretInterval) < least || p.SecretInterval > p.FormerInterval() {
					t.Errorf("%+v had the interval %v", p, p.FormerInterval())
				}
				rounds := must(p.Rate()).Rotation.Seconds() / p.SecretInterval.Seconds()
				if math.Floor(rounds+1e-6)*p.counted() < float64(p.MixingSecrets()) {
					t.Errorf("%+v is said to rotate in %v rounds", p, rounds)
				}
			}
		}
	}
}
