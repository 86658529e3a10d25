package engine

import (
	"slices"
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

// m0 alone hears the COMMITs, gives out the cluster file, and is gone for good. Those who
// start from that file vote no more, so it must bring them the certificate.
func TestClusterFileBringsItsCertificate(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	first := w.members[0]
	for epoch := wire.Epoch(1); epoch <= 2; epoch++ { // a store holds no record of epoch 0
		w.allow = func(_, to *member, m wire.Message) bool {
			if m.Kind != wire.KindClosing {
				return m.Kind != wire.KindCertificate
			}
			said, _ := closing.Decode(m.Body)
			vote, isVote := said.(*closing.Vote)
			return !isVote || !vote.Commit || to == first
		}
		first.submit(w.signed(widen))
		w.run(time.Second)
		known := first.engine.Membership()
		if known.Latest.Epoch != epoch || w.members[1].engine.Membership().Latest.Epoch == epoch {
			t.Fatalf("m0 is not alone in epoch %d", epoch)
		}
		file := known.Chain.Certified(known.Latest)
		first.engine, w.allow = nil, func(_, _ *member, _ wire.Message) bool { return true }

		forged := slices.Clone(file.Opening())
		forged[len(forged)-1]++
		w.members[1].file = file.WithOpening(forged)
		if w.members[1].restart(); w.members[1].engine.Membership().Chain != nil {
			t.Fatal("a false signature in the file was believed")
		}
		w.members[2].file = file
		w.members[2].restart()
		w.awaitEpoch(epoch)
		first.restart()
		w.run(time.Second)
	}
	w.members[1].broadcast("after")
	w.run(time.Second)
	w.expect(1, []string{"after"})
	w.expectTidy()
}

// Two members miss each statement, which is enough to have every leader skipped before
// its proposal arrives.
func TestRoundsDoNotSpinOnLostStatements(t *testing.T) {
	const members = 7
	w := newWorld(t, members, paramsFor(t, members, 1, "bracha"), 1)
	lost := map[[2]wire.MemberID]bool{}
	w.allow = func(from, to *member, m wire.Message) bool {
		route := [2]wire.MemberID{from.id, to.id}
		if !isClosing[*closing.Statement](m) || lost[route] || (to.id+members-from.id)%members > 2 {
			return true
		}
		lost[route] = true
		return false
	}
	l := &links{world: w, latency: 20 * time.Millisecond, hold: func(e envelope) time.Duration {
		if isClosing[*closing.Proposal](e.message) {
			return 250 * time.Millisecond
		}
		return 0
	}}
	w.members[0].submit(w.signed(widen))
	l.until(10*time.Second, func() bool { return w.members[0].engine.Status().Epoch == 1 })
}

func isClosing[M closing.Message](m wire.Message) bool {
	if m.Kind != wire.KindClosing {
		return false
	}
	said, _ := closing.Decode(m.Body)
	_, is := said.(M)
	return is
}

// A machine that starts in 1970 and is then told the date leaps that far.
func TestALeaderOutlivesALeapOfDecades(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	w.allow = func(_, _ *member, m wire.Message) bool { return !isClosing[*closing.Proposal](m) }
	l := &links{world: w, latency: 20 * time.Millisecond}
	w.members[0].submit(w.signed(widen))
	const patientRound = 2 // its leader waits for locks before it proposes
	leader := w.members[closing.Leader(w.cluster, patientRound)].engine
	l.until(time.Minute, func() bool {
		return leader.epochs.closer != nil && leader.epochs.closer.round.number == patientRound
	})
	w.now, w.allow = w.now.AddDate(56, 0, 0), nil
	l.until(time.Minute, func() bool { return leader.Status().Epoch == 1 })
}
