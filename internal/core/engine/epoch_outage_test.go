package engine

import (
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/closing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// All have sent READY and none has heard one, so the cut keeps an instance that no log
// holds. The power fails between their COMMITs and the decision.
func TestCutOfUnloggedInstancesSurvivesAnOutage(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	committed := 0
	w.allow = func(_, _ *member, m wire.Message) bool {
		if m.Kind != wire.KindClosing {
			return m.Kind != wire.KindFallbackReady
		}
		said, _ := closing.Decode(m.Body)
		if vote, isVote := said.(*closing.Vote); isVote && vote.Commit {
			committed++
			return false
		}
		return true
	}
	w.members[0].broadcast("kept")
	w.drain()
	w.members[0].submit(w.signed(widen))
	if w.run(time.Second); committed < 12 || len(w.members[0].log()[0]) > 0 {
		t.Fatalf("%d COMMITs were sent, and the log is %q", committed, w.members[0].log())
	}
	w.allow = func(_, _ *member, m wire.Message) bool { return m.Kind != wire.KindFallbackReady }
	for _, m := range w.members {
		m.engine = nil
	}
	for _, m := range w.members {
		m.restart()
	}
	w.awaitEpoch(1)
	w.expect(0, []string{"kept"})
	w.expectTidy()
}
