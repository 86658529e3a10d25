package engine

import (
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// push has a faulty source's next instance delivered with the help of these members alone.
func push(source *member, number uint64, to ...*member) {
	notify := source.forge(number, "pushed")
	for _, m := range to {
		m.receive(source.id, notify)
		m.receive(source.id, voteOn(notify, wire.KindFallbackEcho))
		m.receive(source.id, voteOn(notify, wire.KindFallbackReady))
	}
}

func TestBusySourceThatFeignsAGapIsPolledSeldom(t *testing.T) {
	const seconds = 10
	l, source := leftBehind(t, 4, 0)
	source.boot(true)
	source.faulty, l.latency = true, 10*time.Millisecond
	far := wire.WithHeader(wire.KindHeader, signedBy(source, 1<<40))
	l.each = func() {
		if len(source.outbox) == 0 {
			source.broadcast("more")
		}
		for _, m := range l.members[:3] {
			m.receive(source.id, far)
		}
	}
	l.wait(seconds * time.Second)
	if polls := l.sent[wire.KindAskDigests] / 9; polls > 16+seconds+1 {
		t.Errorf("each member polled %d times, for %d instances that came by themselves", polls, l.members[0].engine.log.Delivered(source.id))
	}
}

func TestLongBacklogsTakeTurnsWithAShortOne(t *testing.T) {
	l, laggard := leftBehind(t, maxTurns+2, 0)
	long, last := 3*int(Horizon(l.cluster.Window)), l.members[maxTurns]
	for _, m := range l.members[:maxTurns] {
		m.broadcast(texts("missed", long)...)
	}
	last.broadcast("missed")
	l.drain()
	laggard.restart()
	l.until(time.Minute, func() bool { return laggard.engine.log.Delivered(last.id) == 1 })
	for _, m := range l.members[:maxTurns] {
		if got := laggard.engine.log.Delivered(m.id); got == uint64(long) {
			t.Errorf("one instance waited for all %d of m%d", got, m.id)
		}
	}
}

func TestSourceThatStaysAStepAheadMakesNobodyUnready(t *testing.T) {
	for name, restarts := range map[string]bool{"running": false, "restarted": true} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
			near, far, victim, source := w.members[0], w.members[1], w.members[2], w.members[3]
			l, number := &links{world: w, latency: 100 * time.Millisecond}, uint64(0)
			// Its instances reach one correct member later than the other, and never the victim.
			var late []uint64
			w.allow = func(_, to *member, m wire.Message) bool { return to != victim || !m.Kind.IsVote() }
			l.each = func() {
				number++
				notify := source.forge(number, "pushed")
				push(source, number, near)
				far.receive(source.id, notify)
				far.receive(source.id, voteOn(notify, wire.KindFallbackEcho))
				if late = append(late, number); len(late) > 10 {
					push(source, late[0], far)
					late = late[1:]
				}
				victim.receive(source.id, claimOf(source.id, 1<<40))
			}
			if l.wait(3 * time.Second); restarts {
				victim.restart()
			}
			l.wait(15 * time.Second)
			if lag := far.engine.log.Delivered(source.id) - victim.engine.log.Delivered(source.id); victim.engine.Status().Behind {
				t.Errorf("it is behind for good, by %d of %d instances", lag, number)
			}
		})
	}
}

func TestDribbledNotifyDoesNotSlowCatchUpOnItsSource(t *testing.T) {
	const missed = 600
	l, laggard := leftBehind(t, 4, missed)
	empty := laggard.store
	catchUp := func() time.Duration {
		laggard.store, l.flying = empty.Clone(), nil
		laggard.restart()
		return l.until(time.Minute, laggard.has(missed))
	}
	l.allow = func(_, _ *member, m wire.Message) bool { return m.Kind != wire.KindNotify }
	honest := catchUp()
	l.each = func() { laggard.engine.Arriving(0, wire.KindNotify) }
	if took := catchUp(); took > 2*honest {
		t.Errorf("a NOTIFY that never ends turns %v into %v", honest, took)
	}
}

func TestDribbledBodyHidesNoBlock(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	source := w.losesBody(batchOf("lost"))
	l := &links{world: w, latency: 200 * time.Millisecond, each: func() { source.engine.Arriving(3, wire.KindBody) }}
	l.until(time.Minute, source.engine.Blocked)
	for range 600 {
		if l.step(); !source.engine.Blocked() {
			t.Fatal("a few bytes from a peer made it take new messages, and turn down the lost one")
		}
	}
}

// A source gets at most a horizon of instances delivered in a round trip.
func TestSourceCannotOutrunCatchUp(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	victim, source := w.members[2], w.members[3]
	l, number := &links{world: w, latency: 400 * time.Millisecond}, uint64(0)
	w.allow = func(_, to *member, m wire.Message) bool { return to != victim || !m.Kind.IsVote() }
	l.each = func() {
		flying := w.bag
		for range victim.engine.horizon / 2 {
			number, w.bag = number+1, nil
			push(source, number, w.members[:2]...)
			w.drain()
		}
		w.bag = flying
	}
	l.wait(30 * time.Second)
	if lag := number - victim.engine.log.Delivered(source.id); lag > archive.DigestsPerAnswer || victim.engine.Status().Behind {
		t.Errorf("it lacks %d of %d instances; behind: %v", lag, number, victim.engine.Status().Behind)
	}
}
