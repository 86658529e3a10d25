package rotation

import (
	"slices"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

// quick is a cluster in which each member issues a secret every second.
func quick(t testing.TB, members, faults int, delay uint64) sim.Config {
	params, err := cluster.DefaultParams(members, faults, "wbb")
	if err != nil {
		t.Fatal(err)
	}
	params.SecretInterval, params.RevealDelay = time.Second, delay
	return sim.Config{
		Members: members, Params: params, Seed: 1, DiskDelay: 200 * time.Microsecond,
		Network: sim.Network{Latency: 2 * time.Millisecond, Jitter: 2 * time.Millisecond}, Load: sim.Load{Size: 32},
	}
}

type lab struct {
	*sim.World
	t testing.TB
}

func start(t testing.TB, config sim.Config) lab {
	w, err := sim.New(config)
	if err != nil {
		t.Fatal(err)
	}
	return lab{w, t}
}

func (l lab) run(d time.Duration) {
	if err := l.RunUntil(l.t.Context(), l.Now()+d); err != nil {
		l.t.Fatal(err)
	}
}

// finish fails the test on any violation.
func (l lab) finish() *sim.Result {
	l.t.Helper()
	result, err := l.Finish(l.t.Context())
	if err != nil || len(result.Violations) > 0 {
		l.t.Fatalf("%v %v", err, result.Violations)
	}
	return result
}

func (l lab) status(member wire.MemberID) engine.Status { return l.Engine(member).Status() }

// sameWalks reports whether all correct members have taken as many steps, and have
// the same committees.
func (l lab) sameWalks() bool {
	correct := l.Correct()
	for _, member := range correct {
		if l.status(member).Beacon.Steps != l.status(correct[0]).Beacon.Steps {
			return false
		}
		for number := range uint64(16) {
			if !slices.Equal(l.Engine(member).Beacon().Committee(0, number).W, l.Engine(correct[0]).Beacon().Committee(0, number).W) {
				return false
			}
		}
	}
	return true
}

// expectAgreement runs for a while. Members take each step a few message delays
// apart, so their walks must be the same nearly all the time.
func (l lab) expectAgreement(d time.Duration) {
	l.t.Helper()
	const samples = 50
	apart := 0
	for range samples {
		if l.run(d/samples + time.Millisecond); !l.sameWalks() {
			apart++
		}
	}
	if apart > samples/5 {
		l.t.Errorf("until %v, the walks were apart in %d of %d samples", l.Now(), apart, samples)
	}
}
