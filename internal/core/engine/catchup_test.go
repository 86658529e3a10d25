package engine

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// leftBehind returns a cluster whose last member is down, and has missed so many
// of m0's messages.
func leftBehind(t *testing.T, n, missed int) (*links, *member) {
	w := newWorld(t, n, paramsFor(t, n, (n-1)/3, "bracha"), 1)
	laggard := w.members[n-1]
	laggard.engine = nil
	w.members[0].broadcast(texts("missed", missed)...)
	w.drain()
	return &links{world: w, latency: 20 * time.Millisecond}, laggard
}

func TestSlowServerAtMostDoublesCatchUp(t *testing.T) {
	const missed = 1200
	l, laggard := leftBehind(t, 4, missed)
	empty := laggard.store
	catchUp := func(delay time.Duration) time.Duration {
		l.hold = func(e envelope) time.Duration {
			if e.from.id == 1 && (e.message.Kind == wire.KindBody || e.message.Kind == wire.KindRangeEnd) {
				return delay
			}
			return 0
		}
		laggard.store, l.flying = empty.Clone(), nil
		laggard.restart()
		return l.until(time.Minute, laggard.has(missed))
	}
	honest := catchUp(0)
	for _, delay := range []time.Duration{150 * time.Millisecond, 900 * time.Millisecond, time.Hour} {
		if took := catchUp(delay); took > 2*honest {
			t.Errorf("a server that is %v late turns %v into %v", delay, honest, took)
		}
	}
}

func TestMemberThatIsDownDoesNotSlowCatchUp(t *testing.T) {
	const n = 19
	l, laggard := leftBehind(t, n, 1)
	for _, m := range l.members[1 : n-1] {
		m.broadcast("missed")
	}
	l.drain()
	empty := laggard.store
	catchUp := func() time.Duration {
		laggard.store, l.flying, l.bag = empty.Clone(), nil, nil
		laggard.restart()
		return l.until(time.Minute, laggard.has(n-1))
	}
	allUp := catchUp()
	l.members[laggard.engine.peerOrder()[0]].engine = nil
	if took := catchUp(); took > 2*allUp {
		t.Errorf("one absentee turns %v into %v", allUp, took)
	}
}

func TestFaultySourcesHoldNoTurns(t *testing.T) {
	l, laggard := leftBehind(t, 3*maxTurns+1, 1)
	gang := l.members[1 : maxTurns+1]
	for _, m := range gang {
		m.faulty = true
	}
	// Each has a new instance whenever the laggard looks, and answers no poll.
	l.allow = func(from, to *member, m wire.Message) bool {
		return to != laggard || (!from.faulty && (m.Kind == wire.KindDigests || m.Kind == wire.KindBody || m.Kind == wire.KindRangeEnd))
	}
	laggard.restart()
	l.each = func() {
		for _, m := range gang {
			if len(m.outbox) == 0 {
				m.broadcast("more")
			}
			laggard.receive(m.id, wire.WithHeader(wire.KindHeader, signedBy(m, 1<<40)))
		}
	}
	l.until(time.Second, func() bool { return len(laggard.engine.catchUp.chases) == maxTurns })
	for _, m := range l.members[maxTurns+1 : 2*maxTurns+2] {
		laggard.receive(m.id, claimOf(0, 1))
	}
	l.until(laggard.engine.timeout(), func() bool { return len(laggard.log()[0]) == 1 })
}

func signedBy(m *member, number uint64) *wire.Header {
	header, _ := Sign(m.world.cluster, m.world.keys[m.id], wire.Header{Source: m.id, Number: number}, nil)
	return header
}

func TestFalseClaimsHideNoGap(t *testing.T) {
	const missed = 40
	for _, claim := range []uint64{1, 1 << 63} {
		l, laggard := leftBehind(t, 7, missed)
		laggard.boot(true) // no survey and no new link tells it
		l.allow = func(from, to *member, _ wire.Message) bool { return !from.faulty }
		l.each = func() {
			for _, m := range l.members[4:6] {
				m.faulty = true
				laggard.receive(m.id, claimOf(0, claim))
				laggard.receive(m.id, wire.Message{Kind: wire.KindFallbackEcho, Source: m.id, Number: 1 << 40})
			}
		}
		l.until(4*time.Second, laggard.has(missed))
	}
}

func TestFalseClaimsInventNoGap(t *testing.T) {
	l, victim := leftBehind(t, 4, 0)
	victim.boot(true)
	l.each = func() { victim.receive(1, claimOf(0, 1<<63)) }
	l.members[0].broadcast(texts("busy", 200)...)
	if l.wait(10 * time.Second); l.sent[wire.KindAskDigests] > 0 {
		t.Errorf("%d requests for digests", l.sent[wire.KindAskDigests])
	}
	l.expect(0, texts("busy", 200))
}

func TestSourceThatFeignsAGapIsPolledSeldom(t *testing.T) {
	l, victim := leftBehind(t, 4, 0)
	victim.boot(true)
	l.latency = 200 * time.Millisecond
	far := l.members[1].forge(1<<40, "far")
	l.each = func() { victim.receive(1, far) }
	if l.wait(5 * time.Minute); l.sent[wire.KindAskDigests] > 100 || victim.engine.Status().Behind {
		t.Errorf("%d requests for digests; behind: %v", l.sent[wire.KindAskDigests], victim.engine.Status().Behind)
	}
}

func TestOnePeersWordStartsCatchUp(t *testing.T) {
	l, laggard := leftBehind(t, 7, 40)
	laggard.boot(true)
	l.allow = func(from, _ *member, m wire.Message) bool { return m.Kind != wire.KindProgress || from.id == 1 }
	l.until(4*time.Second, laggard.has(40))
}

func TestDistantLaggardCatchesUp(t *testing.T) {
	for _, delay := range []time.Duration{time.Second, 8 * time.Second} {
		t.Run(fmt.Sprint(delay), func(t *testing.T) {
			l, laggard := leftBehind(t, 4, 100)
			l.latency, l.hold = 100*time.Millisecond, func(envelope) time.Duration { return delay }
			laggard.restart()
			l.until(20*delay, laggard.has(100))
		})
	}
}

func TestLaggardSaysThatItIsBehindUntilItIsLevel(t *testing.T) {
	const missed = 600
	l, laggard := leftBehind(t, 4, missed)
	laggard.restart()
	l.until(time.Minute, func() bool { return !laggard.engine.Status().Behind })
	if !laggard.has(missed)() {
		t.Errorf("it was ready with %d messages", laggard.engine.Status().Messages)
	}
}

func TestMemberThatCannotKeepUpSaysSo(t *testing.T) {
	l, laggard := leftBehind(t, 4, 600)
	laggard.boot(true)
	l.latency = time.Second
	l.until(20*time.Second, func() bool { return laggard.engine.Status().Behind })
	l.until(time.Minute, func() bool { return !laggard.engine.Status().Behind })
	l.expect(0, texts("missed", 600))
}

func TestOneSourceMakesNobodyUnready(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	l, correct, number := &links{world: w, latency: 50 * time.Millisecond}, w.members[:3], uint64(0)
	l.each = func() {
		if slices.ContainsFunc(correct, func(m *member) bool { return m.engine.Status().Behind }) {
			t.Fatalf("a member is behind, after %d instances", number)
		}
	}
	for burst := range 6 {
		left := correct[burst%3]
		w.allow = func(_, to *member, _ wire.Message) bool { return to != left }
		for range 44 {
			number++
			notify := w.members[3].forge(number, "burst")
			for _, m := range correct {
				if m != left {
					m.receive(3, notify)
					m.receive(3, voteOn(notify, wire.KindFallbackEcho))
					m.receive(3, voteOn(notify, wire.KindFallbackReady))
				}
			}
			w.drain()
		}
		w.allow = nil
		l.until(5*time.Second, left.has(int(number)))
	}
}

func TestLostBodiesNarrowRangesOnlyForAWhile(t *testing.T) {
	const missed = 1200
	l, laggard := leftBehind(t, 4, missed)
	l.latency = 200 * time.Millisecond
	lost, widest := map[*member]bool{}, 0
	l.allow = func(from, to *member, m wire.Message) bool {
		if from == laggard && m.Kind == wire.KindAskRange {
			widest = max(widest, m.Count)
		}
		if wide := uint64(widest) > Horizon(l.cluster.Window); wide && to == laggard && m.Kind == wire.KindBody && !lost[from] {
			lost[from] = true
			return false
		}
		return true
	}
	laggard.restart()
	l.until(time.Minute, laggard.has(missed))
	narrowed := func() (count int) {
		for server := range wire.MemberID(3) {
			if laggard.engine.span(&chase{long: true}, server) == laggard.engine.horizon {
				count++
			}
		}
		return count
	}
	if narrowed() == 0 {
		t.Fatal("a lost body narrows no range")
	}
	if l.wait(2 * time.Minute); narrowed() > 0 {
		t.Errorf("minutes later, %d peers are still asked for narrow ranges", narrowed())
	}
}

func TestALeapOfTheClockIsNoRoundTripAndNoServersFault(t *testing.T) {
	const missed = 3
	for _, during := range []wire.Kind{wire.KindDigests, wire.KindBody} {
		l, laggard := leftBehind(t, 4, missed)
		asked, leaped, lost := false, false, false
		l.allow = func(_, _ *member, m wire.Message) bool {
			asked = asked || m.Kind == during
			if m.Kind == wire.KindAskRange && leaped && !lost {
				lost = true
				return false
			}
			return true
		}
		laggard.restart()
		l.until(time.Minute, func() bool { return asked })
		l.now, leaped = l.now.Add(1000*time.Hour), true
		l.until(time.Minute, laggard.has(missed))
		for server, spent := range laggard.engine.catchUp.servers.spent {
			if spent > time.Minute {
				t.Errorf("after a leap during %v, m%d is charged %v", during, server, spent)
			}
		}
	}
}
