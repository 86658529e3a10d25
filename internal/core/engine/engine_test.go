package engine

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

func forBothProtocols(t *testing.T, test func(t *testing.T, protocolName string)) {
	for _, name := range []string{"wbb", "bracha"} {
		t.Run(name, func(t *testing.T) { test(t, name) })
	}
}

func TestRandomOrdersWithAnEquivocatingSource(t *testing.T) {
	forBothProtocols(t, func(t *testing.T, protocolName string) {
		fromLiar := 0
		for seed := range uint64(90) {
			size := [][2]int{{4, 1}, {5, 1}, {6, 1}, {7, 2}, {10, 1}, {10, 3}}[seed%6]
			t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
				fromLiar += runEquivocation(newWorld(t, size[0], paramsFor(t, size[0], size[1], protocolName), seed))
			})
		}
		if fromLiar == 0 {
			t.Error("no run delivered anything from the faulty source, so totality was never tested")
		}
	})
}

// runEquivocation has m0 tell two stories while timeouts fire at random. It
// returns how many of m0's messages were delivered.
func runEquivocation(w *world) int {
	n := w.cluster.Size()
	liar, twin := w.members[0], w.join(0)
	liar.faulty, twin.faulty = true, true
	hearsLiar, hearsTwin := w.random.Uint64()|w.random.Uint64(), w.random.Uint64()
	w.allow = func(from, to *member, _ wire.Message) bool {
		return (from != liar || hearsLiar>>to.id&1 == 1) && (from != twin || hearsTwin>>to.id&1 == 1)
	}
	liar.broadcast(texts("one", 3)...)
	twin.broadcast(texts("other", 3)...)
	for _, m := range w.members[1:4] {
		m.broadcast(texts(fmt.Sprint("m", m.id, "-"), 3)...)
	}
	for range 40 {
		w.pass(w.random.IntN(n * n))
		w.tick(time.Duration(w.random.IntN(2)*w.random.IntN(1500)) * time.Millisecond)
	}
	liar.engine, twin.engine = nil, nil
	w.run(45 * time.Second)

	for source := 1; source < 4; source++ { // validity, integrity and order
		w.expect(source, texts(fmt.Sprint("m", source, "-"), 3))
	}
	story := w.members[1].log()[0]
	w.expect(0, story) // consistency and totality
	for i, text := range story {
		if text != fmt.Sprint("one", i) && text != fmt.Sprint("other", i) {
			w.t.Errorf("m0's message %d is %q, which it never signed", i+1, text)
		}
	}
	return len(story)
}

func TestCalmInstanceStaysWithinItsCost(t *testing.T) {
	for _, size := range [][2]int{{16, 1}, {32, 3}, {64, 6}} {
		n := size[0]
		w := newWorld(t, n, paramsFor(t, n, size[1], "wbb"), 1)
		w.members[3].broadcast("calm")
		w.drain()
		w.expect(3, []string{"calm"})
		total := 0
		for _, count := range w.sent {
			total += count
		}
		if limit := n + 4*n*w.cluster.Witnesses.V; total > limit || w.count(protocol.Witnessed) != n {
			t.Errorf("n=%d: %d messages (limit %d), and %d members on the fast path: %v", n, total, limit, w.count(protocol.Witnessed), w.sent)
		}
	}
}

func TestCrashedMembersCostNoRecovery(t *testing.T) {
	w := newWorld(t, 32, paramsFor(t, 32, 3, "auto"), 1)
	for _, m := range w.members[29:] {
		m.engine = nil
	}
	for _, m := range w.members[:29] {
		m.broadcast("calm")
	}
	w.run(3 * time.Second)
	for source := range 29 {
		w.expect(source, []string{"calm"})
	}
	if recovered := w.count(protocol.Recovered); recovered > 0 {
		t.Errorf("%d deliveries needed recovery", recovered)
	}
}

func silenceWitnesses(_, _ *member, m wire.Message) bool {
	return m.Kind != wire.KindWitnessReady && m.Kind != wire.KindValidate
}

func TestSilentWitnessesCostOnlyTime(t *testing.T) {
	w := newWorld(t, 16, paramsFor(t, 16, 1, "wbb"), 1)
	w.allow = silenceWitnesses
	w.members[0].broadcast(texts("slow", 6)...)
	w.run(20 * time.Second)
	w.expect(0, texts("slow", 6))
	if w.count(protocol.Witnessed) > 0 {
		t.Error("a member delivered on the word of silent witnesses")
	}

	w.allow = nil
	recovered := w.count(protocol.Recovered)
	w.members[0].broadcast(texts("quick", 20)...)
	w.drain()
	if w.expect(0, append(texts("slow", 6), texts("quick", 20)...)); w.count(protocol.Recovered) != recovered {
		t.Error("the cluster did not return to the fast path")
	}
}

// One witness hears no READY, and delivers on the other two's word. A faulty one
// validates to it alone, so the rest depend on the VALIDATE that it owes.
func TestWitnessThatDeliversEarlyStrandsNobody(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "wbb"), 1)
	witnesses := slices.Collect(w.members[0].engine.beacon.Committee(0, 1).W.All())
	hasty, faulty := w.members[witnesses[1]], w.members[witnesses[2]]
	w.allow = func(from, to *member, m wire.Message) bool {
		return (m.Kind != wire.KindReady || to != hasty) && (m.Kind != wire.KindValidate || from != faulty || to == hasty)
	}
	w.members[0].broadcast("early")
	w.drain()
	if w.expect(0, []string{"early"}); w.count(protocol.Witnessed) != 4 {
		t.Errorf("%d members delivered without recovery", w.count(protocol.Witnessed))
	}
}

func TestTinyClustersDeliverAndThenIdle(t *testing.T) {
	forBothProtocols(t, func(t *testing.T, protocolName string) {
		for n := 1; n <= 3; n++ {
			w := newWorld(t, n, paramsFor(t, n, 0, protocolName), 1)
			for _, m := range w.members {
				m.restart()
				m.broadcast(texts("tiny", 3)...)
			}
			w.run(3 * time.Second)
			for source, m := range w.members {
				w.expect(source, texts("tiny", 3))
				wakes := 0
				for end := w.now.Add(5 * time.Second); m.engine.Wake().Before(end) && wakes < 100; wakes++ {
					w.tick(max(0, m.engine.Wake().Sub(w.now)))
					w.drain()
				}
				if wakes > 30 {
					t.Errorf("n=%d: an idle member woke %d times in 5 seconds", n, wakes)
				}
			}
		}
	})
}

func TestBatchWaitsOnlyWhileInstancesAreOpen(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	source := w.members[0]
	source.broadcast("measured")
	w.tick(80 * time.Millisecond)
	w.drain()
	if !source.engine.CanPropose(false) {
		t.Fatal("a lone message was held back")
	}
	source.broadcast("open")
	if source.engine.CanPropose(false) || !source.engine.CanPropose(true) {
		t.Fatal("behind an open instance, only a full batch should leave at once")
	}
	if w.tick(source.engine.Wake().Sub(w.now)); !source.engine.CanPropose(false) {
		t.Error("the engine did not wake when the batch was due")
	}
}

func TestWaitingBatchGoesWithASecret(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "wbb"), 1)
	source := w.members[0]
	source.broadcast("open")
	source.engine.source.pacer.usual = 10 * w.cluster.SecretInterval
	if source.engine.CanPropose(false) {
		t.Fatal("the batch did not wait")
	}
	if source.engine.Advance(w.now.Add(w.cluster.SecretInterval)); !source.engine.CanPropose(false) {
		t.Error("the secret would take an empty instance")
	}
}

func TestNothingLeavesAfterAFailedSync(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	source, full := w.members[0], errors.New("the disk is full")
	source.engine.Propose(new(wire.Batch))
	step, _ := source.engine.Flush()
	if err := step.Release(func() error { return full }, source); !errors.Is(err, full) || len(w.bag) > 0 || len(step.Sends) == 0 {
		t.Errorf("Release gave %v, and let %d of %d messages out", err, len(w.bag), len(step.Sends))
	}
}

func TestVoteAllocatesNothing(t *testing.T) {
	const n = 200
	w := newWorld(t, n, paramsFor(t, n, 66, "bracha"), 1)
	e := w.members[0].engine
	number, digest := e.Propose(new(wire.Batch))
	from := wire.MemberID(0)
	allocations := testing.AllocsPerRun(100, func() {
		from++
		checked, _ := w.checker.Check(from, 0, wire.Message{Kind: wire.KindFallbackEcho, Number: number, Digest: digest})
		e.Advance(w.now)
		e.Receive(checked)
	})
	if allocations != 0 || e.Status().EarlyVotes != 0 {
		t.Errorf("a vote took %v allocations", allocations)
	}
}
