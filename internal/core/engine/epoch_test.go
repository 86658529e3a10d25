package engine

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/closing"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

func TestCheckpointsUnderLoadLoseNothingAndNeedNoTimeout(t *testing.T) {
	inEachMode(t, 6, func(t *testing.T, w *world) {
		for epoch := range wire.Epoch(3) {
			for _, m := range w.members {
				m.broadcast(texts(fmt.Sprint(m.id, "-"), 30)[10*epoch:][:10]...)
			}
			w.pass(w.random.IntN(400))
			w.members[w.random.IntN(4)].submit(w.signed(nil))
			if took := w.awaitEpoch(epoch + 1); took > 100*time.Millisecond {
				t.Errorf("epoch %d took %v to close", epoch, took)
			}
		}
		for source := range w.members {
			w.expect(source, texts(fmt.Sprint(source, "-"), 30))
		}
		w.expectTidy()
	})
}

func TestCheckpointSkipsADeadLeaderQuickly(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "auto"), 1)
	w.members[closing.Leader(w.cluster, 0)].engine = nil
	w.members[1].submit(w.signed(nil))
	if took := w.awaitEpoch(1); took > 100*time.Millisecond {
		t.Errorf("it took %v", took)
	}
}

func TestEveryFounderIsReplacedUnderLoad(t *testing.T) {
	inEachMode(t, 2, func(t *testing.T, w *world) {
		for round := range 4 {
			name, stayer := fmt.Sprint("new", round), w.members[round+1]
			stayer.broadcast(texts(name, 40)...)
			w.pass(w.random.IntN(1000))
			stayer.submit(w.signed(func(c *cluster.Change) {
				c.Add, c.Remove = []cluster.Card{cardOf(name, name)}, []cluster.Removal{{Name: cluster.DefaultName(round), Heir: name}}
			}))
			w.awaitEpoch(wire.Epoch(round + 1))
			w.arrive(name)
			w.awaitEpoch(wire.Epoch(round + 1))
			if w.run(5 * time.Second); w.stopLeavers() != 1 {
				t.Fatalf("m%d has not left: %s", round, w.members[round].engine.Status().Closing)
			}
			if stayer.admits(w.members[round]) {
				t.Fatalf("m%d still has a link", round)
			}
		}
		for round := range 4 {
			w.expect(round+1, texts(fmt.Sprint("new", round), 40))
		}
		w.expectTidy()
		if w.members[0].boot(false); !w.members[0].engine.Membership().Left {
			t.Error("a restart has brought a leaver back")
		}
		if w.members[4].boot(false); w.members[4].admits(w.members[3]) {
			t.Error("a restart has brought a leaver's link back")
		}
	})
}

func TestOneMemberGrowsToFourThatBearAFault(t *testing.T) {
	w := newWorld(t, 1, paramsFor(t, 1, 0, "auto"), 1)
	founder, history := w.members[0], texts("old", 2*linksPerAnswer+100)
	for founder.broadcast(history...); len(founder.outbox) > 0; {
		founder.flush()
	}
	founder.submit(w.signed(func(c *cluster.Change) {
		c.Add, c.Params.Faults = []cluster.Card{cardOf("a", "a"), cardOf("b", "b"), cardOf("c", "c")}, 1
	}))
	w.arrive("a").broadcast("hello")
	w.arrive("b")
	w.awaitEpoch(1)
	w.run(3 * time.Second)
	w.expect(0, history)
	w.expect(1, []string{"hello"})
}

func TestNewKeyStartsCleanAndGoesOnFromTheCut(t *testing.T) {
	inEachMode(t, 2, func(t *testing.T, w *world) {
		cheat, twin := w.members[3], w.join(3)
		cheat.broadcast("before")
		w.drain()
		cheat.faulty, twin.faulty = true, true
		twin.broadcast("other")
		if w.run(5 * time.Second); len(w.members[0].engine.Status().Beacon.Convicted) != 1 {
			t.Fatal("the twins are not convicted")
		}
		twin.engine = nil
		w.members[0].submit(w.signed(func(c *cluster.Change) { c.Replace = []cluster.Card{cardOf("m3", "fresh")} }))
		w.awaitEpoch(1)
		w.arrive("fresh").broadcast("after")
		w.run(5 * time.Second)
		w.expect(3, []string{"before", "after"})
		if !cheat.engine.Membership().Left || w.members[0].engine.Admits(3, cheat.key.Public()) {
			t.Error("the old key is still there")
		}
	})
}

func TestAReplacedKeyStaysUntilOthersHaveTheCertificate(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	old := w.members[3]
	// It is cut off as it gets the certificate, so for all it knows nobody else has that.
	w.allow = func(from, to *member, m wire.Message) bool {
		return (from != old && to != old) || (old.runs() && m.Kind != wire.KindStanding)
	}
	old.submit(w.signed(func(c *cluster.Change) { c.Replace = []cluster.Card{cardOf("m3", "fresh")} }))
	w.run(3 * time.Minute)
	if own := old.engine.Membership(); !own.Leaving || own.Left {
		t.Errorf("leaving: %t, left: %t; want it to wait", own.Leaving, own.Left)
	}
}

func TestOldKeyCannotSpeakAheadForTheNewOne(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	m := w.members[0]
	m.submit(w.signed(func(c *cluster.Change) { c.Replace = []cluster.Card{cardOf("m3", "fresh")} }))
	m.receive(3, wire.Message{Kind: wire.KindFallbackReady, Epoch: 1, Source: 1, Number: 1})
	m.receive(2, wire.Message{Kind: wire.KindFallbackReady, Epoch: 1, Source: 1, Number: 1})
	if w.awaitEpoch(1); m.engine.peers[3].earlyVotes != 0 || m.engine.peers[2].earlyVotes != 1 {
		t.Errorf("%d votes of the old key count, and %d of one that stays", m.engine.peers[3].earlyVotes, m.engine.peers[2].earlyVotes)
	}
}

func TestOldEpochsVotesDoNotCount(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	w.members[0].submit(w.signed(nil))
	w.awaitEpoch(1)
	w.members[0].receive(1, wire.Message{Kind: wire.KindRecoverNone, Source: 2, Number: 1})
	if votes := w.members[0].engine.Status().EarlyVotes; votes != 0 {
		t.Errorf("%d votes count", votes)
	}
	header, _ := Sign(w.cluster, w.keys[1], wire.Header{Source: 1, Number: 1}, nil)
	old := wire.WithHeader(wire.KindHeader, header)
	old.Epoch = 1
	if _, err := w.members[0].engine.checker.Check(1, 0, old); err == nil {
		t.Error("a header of epoch 0 passes in epoch 1")
	}
}

func TestRivalsEndWithExactlyOneApplied(t *testing.T) {
	inEachMode(t, 4, func(t *testing.T, w *world) {
		rivals := []cluster.Change{w.signed(widen), w.signed(func(c *cluster.Change) { c.Params.Window-- })}
		w.members[w.random.IntN(2)].submit(rivals[0])
		w.members[2].submit(rivals[1])
		w.awaitEpoch(1)
		w.run(5 * time.Second)
		w.awaitEpoch(1)
		chain := w.members[3].engine.Membership().Chain
		_, first := chain.Applied(rivals[0])
		if _, second := chain.Applied(rivals[1]); first == second {
			t.Errorf("the first is applied: %v, and so is the second", first)
		}
		for _, rival := range rivals {
			if err := w.members[3].engine.Submit(rival); !errors.Is(err, cluster.ErrOutdated) {
				t.Errorf("a second try gives %v", err)
			}
		}
	})
}

func TestChangeThatLosesToACheckpointFollowsIt(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "auto"), 1)
	change := w.signed(widen)
	for w.members[0].submit(w.signed(nil)); w.members[0].engine.epochs.closer.agreement.Proposal() == nil; {
		w.pass(1)
	}
	w.members[2].submit(change)
	w.awaitEpoch(2)
	if next, applied := w.members[1].engine.Membership().Chain.Applied(change); !applied || next.Epoch != 2 {
		t.Error("the change is not applied")
	}
}

func TestRefusedChangeStopsNothing(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "auto"), 1)
	change := w.signed(widen)
	change.Signatures = change.Signatures[:2]
	if err := w.members[0].engine.Submit(change); !errors.Is(err, cluster.ErrUnsigned) {
		t.Errorf("it gives %v", err)
	}
	w.members[3].faulty = true
	w.members[0].receive(3, closingMessage(closing.Encode(&closing.Due{Change: change})))
	w.members[0].receive(3, closingMessage(closing.Encode(&closing.Wish{Round: 9})))
	w.members[0].broadcast("on")
	w.run(time.Second)
	w.expect(0, []string{"on"})
	if status := w.members[0].engine.Status(); status.Closing != "" {
		t.Errorf("it waits for %q", status.Closing)
	}
}

func TestChangeShownToOneMemberReachesAll(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "auto"), 1)
	change := w.signed(widen)
	w.members[3].engine = nil
	w.members[1].receive(3, closingMessage(closing.Encode(&closing.Due{Change: change})))
	if waits := w.members[1].engine.Status().Closing; !strings.Contains(waits, "1 of the 3 statements") || !strings.Contains(waits, "m0, m2, m3") {
		t.Errorf("it waits for %q", waits)
	}
	w.awaitEpoch(1)
}

func TestCrashesAndLossesAtAnyStep(t *testing.T) {
	inEachMode(t, 12, func(t *testing.T, w *world) {
		for _, m := range w.members {
			m.broadcast("a", "b")
		}
		w.pass(w.random.IntN(200))
		w.allow = func(_, _ *member, _ wire.Message) bool { return w.random.IntN(5) > 0 }
		w.members[1].submit(w.signed(widen))
		for range 12 {
			w.pass(w.random.IntN(40))
			w.tick(time.Duration(w.random.IntN(900)) * time.Millisecond)
			w.members[w.random.IntN(4)].restart()
		}
		w.allow = nil
		w.awaitEpoch(1)
		w.run(20 * time.Second)
		for source := range w.members {
			w.expect(source, []string{"a", "b"})
		}
		w.expectTidy()
	})
}

func TestSleeperWakesAfterSeveralEpochs(t *testing.T) {
	inEachMode(t, 1, func(t *testing.T, w *world) {
		sleeper := w.members[3]
		w.allow = func(from, _ *member, _ wire.Message) bool { return from != sleeper }
		sleeper.broadcast("unheard")
		w.allow, sleeper.engine = nil, nil
		all := texts("m", 150)
		for epoch, edit := range []func(*cluster.Change){widen, nil, func(c *cluster.Change) { c.Params = paramsFor(t, 4, 1, "auto") }} {
			w.members[0].broadcast(all[50*epoch:][:50]...)
			w.run(time.Second)
			w.members[0].submit(w.signed(edit))
			w.awaitEpoch(wire.Epoch(epoch + 1))
		}
		if w.cluster.Rounds == 1 {
			sleeper.file = w.latest() // as if its operator had brought a later one
		}
		sleeper.restart()
		w.awaitEpoch(3)
		w.run(5 * time.Second)
		w.expect(0, all)
		w.expect(3, []string{"unheard"})
		w.expectTidy()
		entry, _, _ := archive.Instance(sleeper.store, 3, 1)
		if first, err := archive.Proposed(sleeper.store, entry); err != nil || first != entry.Header.Digest(w.cluster.EpochID()) && entry.Header.Commitment == nil {
			t.Errorf("its retry keys would be lost: %v", err)
		}
	})
}

// The faulty member helps one correct member to deliver, and then denies everything.
func TestDeliveryAtOneMemberSurvivesAFalseStatement(t *testing.T) {
	for seed := range uint64(8) {
		w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), seed)
		liar, lucky, unaware := w.members[3], w.members[1], w.members[0]
		liar.faulty = true
		w.allow = func(_, to *member, m wire.Message) bool {
			return to != unaware && (m.Kind != wire.KindFallbackReady || to == lucky)
		}
		liar.broadcast("paid")
		if w.drain(); len(lucky.log()[3]) != 1 || len(w.members[2].log()[3]) != 0 {
			t.Fatal("it is not delivered at just one")
		}
		liar.store, w.allow = new(kv.Memory), func(from, to *member, _ wire.Message) bool { return from != lucky && to != lucky }
		liar.boot(true)
		unaware.submit(w.signed(widen))
		w.run(time.Duration(seed) * time.Second)
		w.allow = nil
		w.awaitEpoch(1)
		w.expect(3, []string{"paid"})
	}
}

func TestRestoredMemberStatesNothingUntilItHasCaughtUp(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "auto"), 1)
	w.members[0].broadcast(texts("m", 100)...)
	w.drain()
	change, restored := w.signed(widen), w.members[3]
	w.members[2].engine, restored.store = nil, new(kv.Memory)
	restored.store.Apply([]kv.Write{archive.Amnesia{Wait: time.Second}.Write()})
	w.allow = func(from, _ *member, m wire.Message) bool {
		if m.Kind == wire.KindClosing && from == restored {
			decoded, _ := closing.Decode(m.Body)
			if s, is := decoded.(*closing.Statement); is && s.Streams[0].Length != 100 {
				t.Errorf("it states %d instances", s.Streams[0].Length)
			}
		}
		return true
	}
	restored.restart()
	w.members[0].submit(change)
	w.awaitEpoch(1)
	w.expect(0, texts("m", 100))
}

func TestNewcomerBelievesNoFalseHistory(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "auto"), 1)
	w.members[1].broadcast(texts("m", 70)...)
	w.drain()
	w.members[1].submit(w.signed(func(c *cluster.Change) { c.Add = []cluster.Card{cardOf("new", "new")} }))
	w.awaitEpoch(1)
	lies := map[wire.Kind]int{}
	w.members[0].faulty = true
	w.allow = func(from, to *member, m wire.Message) bool {
		if to.id != 4 || from.faulty || (m.Kind != wire.KindCertificate && m.Kind != wire.KindLinks) || lies[m.Kind] > 0 {
			return true
		}
		forged := *m.Payload
		if forged.Body, forged.Digests = slices.Clone(m.Body), slices.Clone(m.Digests); m.Kind == wire.KindLinks {
			forged.Digests[5][0]++
		} else {
			forged.Body[len(forged.Body)-1]++
		}
		lies[m.Kind]++
		m.Payload = &forged
		w.bag = append(w.bag, envelope{w.members[0], to, m})
		return false
	}
	silent := w.members[0].engine
	w.members[0].engine = nil
	w.arrive("new")
	w.awaitEpoch(1)
	if w.members[0].engine = silent; len(lies) != 2 {
		t.Errorf("it was told only %v", lies)
	}
	w.expect(1, texts("m", 70))
	if w.members[4].boot(false); w.members[4].engine.Membership().Chain.Ending(0) == nil {
		t.Fatal("it has not stored the certificate")
	}
	if _, err := w.cluster.Follow(w.members[4].engine.Membership().Chain.Ending(0)); err != nil {
		t.Error(err)
	}
}

func TestLogThatContradictsTheCutStopsItsMember(t *testing.T) {
	w, other := newWorld(t, 4, paramsFor(t, 4, 1, "auto"), 1), newWorld(t, 4, paramsFor(t, 4, 1, "auto"), 1)
	w.members[0].broadcast("this")
	other.members[0].broadcast("that")
	w.drain()
	other.drain()
	w.members[0].submit(w.signed(nil))
	w.awaitEpoch(1)
	forked := other.members[1].engine
	checked, _ := other.checker.Check(0, 1, certificateMessage(w.members[0].engine.Membership().Chain.Ending(0)))
	forked.Receive(checked)
	if _, err := forked.Flush(); !errors.Is(err, ErrContradiction) {
		t.Errorf("it goes on: %v", err)
	}
}
