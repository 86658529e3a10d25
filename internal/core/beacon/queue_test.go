package beacon

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

func TestAgesMatchANaiveCount(t *testing.T) {
	const delay, dueAge = 16, 24
	r, random := newRig(t, withDelay(delay)), rand.New(rand.NewPCG(1, 1))
	var log []secretID
	for round := range 300 {
		// The busy sources change as time goes by.
		log = append(log, r.deliverSecret(wire.MemberID((min(random.IntN(rigMembers), random.IntN(rigMembers))+round/60)%rigMembers)))
		if random.IntN(10) == 0 {
			r.restart()
		}
		for at := max(0, len(log)-90); at < len(log); at++ {
			var counts [rigMembers]int
			for _, younger := range log[at+1:] {
				counts[younger.source]++
			}
			slices.Sort(counts[:])
			if age := len(log) - at - 1 - counts[8] - counts[9]; r.load(log[at]).is(isDue) != (age >= dueAge) {
				t.Fatalf("round %d: at age %d, due is %v", round, age, r.load(log[at]).is(isDue))
			}
		}
	}
	if pending := len(r.firstKeys(queueTable, nil, 1000)); pending < dueAge || pending > 90 {
		t.Errorf("%d secrets are still queued", pending)
	}
}

func TestLiarsCannotSkewADate(t *testing.T) {
	const truth, delivered, lie = time.Hour, 10 * time.Hour, 10 * time.Hour
	for name, test := range map[string]struct {
		said    births
		waited  time.Duration
		settled bool
	}{
		"all answer":                  {births{firm: []instant{lie, truth, truth, lie, truth}}, 0, true},
		"two are down":                {births{firm: []instant{truth, truth, truth, truth}}, time.Second, true},
		"two lie, and one is slow":    {births{firm: []instant{lie, truth, truth, lie}}, time.Hour, false},
		"two lie early, one is slow":  {births{firm: []instant{0, truth, truth, 0}}, time.Minute, false},
		"two lie, and one was away":   {births{firm: []instant{lie, truth, truth, lie, truth}, provisional: []instant{delivered}}, 0, true},
		"all got it late":             {births{provisional: []instant{truth, truth, truth, truth}}, time.Second, true},
		"too few, however long after": {births{firm: []instant{lie, lie, truth}}, 100 * time.Hour, false},
	} {
		if born, settled := test.said.settle(2, delivered, delivered+test.waited); settled != test.settled || (settled && born != truth) {
			t.Errorf("%s: born at %v, settled: %v", name, born, settled)
		}
	}
}
