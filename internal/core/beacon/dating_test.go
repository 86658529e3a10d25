package beacon

import (
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// A faulty source can have an instance delivered by a few correct members alone. While
// those are cut off, it is the source's choice whether and when the rest deliver it.
// If the few could then date its secret, the step would follow that choice at once.
func TestSecretThatFewHeldIsNotBackdated(t *testing.T) {
	for name, test := range map[string]struct {
		members int
		away    bool
	}{
		"a member that stayed":           {members: rigMembers},
		"a member that stayed, of many":  {members: 5*rigFaults + 2},
		"a member that was cut off, too": {members: 5*rigFaults + 2, away: true},
	} {
		t.Run(name, func(t *testing.T) {
			params, _ := cluster.DefaultParams(test.members, rigFaults, "wbb")
			params.Witnesses.K, params.Witnesses.Dims, params.Witnesses.Side = 2, 2, 3
			paced, _ := params.Plan(test.members).Paced()
			params.SecretInterval, params.RevealDelay = paced.SecretInterval, paced.RevealDelay
			c, keys, err := cluster.Synthetic(test.members, params, 1)
			if err != nil {
				t.Fatal(err)
			}
			r, source := rigOf(t, c, keys), wire.MemberID(test.members-1)
			look := r.stayFresh
			if test.away {
				look = nil
			}

			stocked, _ := r.issueSecret(source)
			stocked.notes, r.issued[source] = [][]byte{r.reveal(stocked.id())}, 0
			r.live(corruptionTime*3/4, test.members-1, look)

			r.gotLate = func(peer wire.MemberID, id secretID) bool { return id == stocked.id() && peer > 3 && peer != source }
			r.missed, r.issued[source] = append(r.missed, stocked), 1
			if test.away {
				r.restart()
			} else {
				r.catchUp()
				r.wait(0)
			}
			if r.stayFresh(); r.Fate(source, 1).Stepped {
				t.Fatal("the step was taken at the moment that its source chose")
			}
			if r.live(corruptionTime*3/4, test.members-1, r.stayFresh); !r.Fate(source, 1).Stepped {
				t.Error("the step was never taken")
			}
		})
	}
}
