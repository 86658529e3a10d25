package engine

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

var megabyte = strings.Repeat("x", 1<<20)

// countBodies counts the large bodies that are sent to a member from here on,
// except those that lost takes.
func countBodies(m *member, lost wire.Kind) *int {
	count := new(int)
	m.world.allow = func(_, to *member, message wire.Message) bool {
		if to == m && message.Kind == lost {
			return false
		}
		if to == m && message.Payload != nil && len(message.Body) > smallBody {
			*count++
		}
		return true
	}
	return count
}

func TestThinLinkGetsEachBodyOnce(t *testing.T) {
	for name, test := range map[string]struct {
		sources, each int
		away          bool
		lost          wire.Kind
	}{
		"one body":          {sources: 1, each: 1},
		"a burst":           {sources: 1, each: 5},
		"from all at once":  {sources: 3, each: 1},
		"NOTIFY is lost":    {sources: 1, each: 1, lost: wire.KindNotify},
		"after an absence":  {sources: 1, each: 5, away: true},
		"of several, later": {sources: 3, each: 2, away: true},
	} {
		t.Run(name, func(t *testing.T) {
			l, thin := leftBehind(t, 4, 0)
			thin.boot(true)
			warm := l.cluster.Faults + coldDeliveries
			l.members[1].broadcast(texts("warm", warm)...)
			if l.drain(); test.away {
				thin.engine = nil
			}
			l.thin = thin
			bodies, want := countBodies(thin, test.lost), test.sources*test.each
			for i := range want {
				l.members[i%test.sources].broadcast(megabyte)
			}
			if test.away {
				l.drain()
				*bodies = 0
				thin.restart()
			}
			needed := time.Duration(want*len(megabyte)) * time.Second / thinBytesPerSecond
			l.until(needed+2*time.Second, thin.has(warm+want))
			if l.wait(5 * time.Second); *bodies != want {
				t.Errorf("%d bodies were sent for %d", *bodies, want)
			}
		})
	}
}

func TestOneMemberDownAndOneSlowCostNoRecovery(t *testing.T) {
	const warm = 1 + coldDeliveries
	l, _ := leftBehind(t, 4, warm)
	l.thin = l.members[2]
	l.members[0].broadcast(megabyte)
	if l.until(6*time.Second, l.members[0].has(warm+1)); l.count(protocol.Recovered) > 0 {
		t.Errorf("%d members went into recovery", l.count(protocol.Recovered))
	}
}

func TestDribbledBytesHoldUpCatchUpOnlyOnce(t *testing.T) {
	const missed = 600
	l, laggard := leftBehind(t, 4, missed)
	l.allow = func(from, _ *member, m wire.Message) bool { return from.id != 1 || m.Kind != wire.KindBody }
	laggard.restart()
	l.each = func() { laggard.engine.Arriving(1, wire.KindBody) }
	l.until(transit(laggard.engine.maxBody())+2*time.Second, laggard.has(missed))
}

func TestReconnectsDrawLittle(t *testing.T) {
	const seconds = 30
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	source := w.members[0]
	for _, m := range w.members[1:] {
		m.engine = nil
	}
	source.broadcast(megabyte)
	bodies := countBodies(w.members[3], 0)
	clear(w.sent)
	for range 20 * seconds {
		source.engine.Connected(3)
		source.receive(3, wire.Message{Kind: wire.KindAskNotify, Number: 1})
		w.tick(50 * time.Millisecond)
	}
	if resends := w.sent[wire.KindHeader]; *bodies == 0 || *bodies > 3 || resends == 0 || resends > resendBurst+seconds/2 {
		t.Errorf("it drew %d bodies and %d resends", *bodies, resends)
	}

	// The last link is owed everything, however many came before it.
	source.engine.Connected(3)
	clear(w.sent)
	if w.run(3 * time.Second); w.sent[wire.KindHeader] != 1 {
		t.Errorf("the last link got %d resends", w.sent[wire.KindHeader])
	}
}

func TestAbandonedInstancesFallSilent(t *testing.T) {
	for name, tell := range map[string]func(source, to *member) wire.Message{
		"a story for each": func(source, to *member) wire.Message { return source.forge(1, fmt.Sprint("for ", to.id)) },
		"no body": func(source, _ *member) wire.Message {
			return wire.WithHeader(wire.KindHeader, source.forge(1, "never sent").Header)
		},
	} {
		w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
		for _, m := range w.members[:3] {
			m.receive(3, tell(w.members[3], m))
		}
		w.run(3 * time.Minute)
		w.allow = func(_, _ *member, m wire.Message) bool {
			if m.Source == 3 {
				t.Fatalf("%s: %v is still sent", name, m.Kind)
			}
			return true
		}
		w.members[0].engine.Connected(1)
		w.run(3 * time.Minute)
	}
}

func TestDormantInstanceWakesWhenOneHasDelivered(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	notify, lucky := w.members[3].forge(1, "for one"), w.members[0]
	// m1 sends READY to m0 alone, and m2 hears nothing more.
	w.allow = func(_, to *member, _ wire.Message) bool { return to == lucky }
	for _, m := range w.members[:3] {
		m.receive(3, notify)
	}
	w.members[1].receive(0, voteOn(notify, wire.KindFallbackEcho))
	w.members[1].receive(3, voteOn(notify, wire.KindFallbackEcho))
	lucky.receive(3, voteOn(notify, wire.KindFallbackReady))
	if w.run(5 * time.Minute); !lucky.has(1)() || !w.members[1].engine.dormant(3) {
		t.Fatal("m0 has not delivered, or m1 is awake")
	}
	w.allow = nil
	w.run(5 * time.Second)
	w.expect(3, []string{"for one"})
}

func TestSmallAnswersAreRationedInTheLongRun(t *testing.T) {
	const seconds = 10
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	w.members[0].broadcast("logged")
	w.drain()
	for range seconds {
		for range 3000 {
			w.members[1].receive(3, wire.Message{Kind: wire.KindRecoverNone, Number: 1})
		}
		w.tick(time.Second)
	}
	if got, limit := w.sent[wire.KindReply], answerBurst+seconds*answerRate; got <= answerBurst || got > limit {
		t.Errorf("%d answers; the limit is %d", got, limit)
	}
}

func TestARestartLetsNoStockOfJunkThrough(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	w.members[3].faulty, w.members[3].engine = true, nil
	correct, body := w.members[:3], new(wire.Batch).Body([][]byte{make([]byte, 50<<10)})
	var echoes []wire.Message
	for number := range uint64(8) {
		header, digest := Sign(w.cluster, w.keys[3], wire.Header{Source: 3, Number: number + 1}, body)
		echoes = append(echoes, wire.Message{Kind: wire.KindFallbackEcho, Source: 3, Number: number + 1, Digest: digest})
		for _, m := range correct {
			m.receive(3, wire.WithPayload(wire.KindNotify, &wire.Payload{Header: header, Body: body}))
		}
	}
	w.run(10 * time.Second)
	before := correct[0].engine.log.Delivered(3)
	for _, m := range correct {
		m.restart()
		for _, echo := range echoes {
			m.receive(3, echo)
		}
	}
	if w.run(time.Minute); before != 1 || correct[0].engine.log.Delivered(3) > 2 {
		t.Errorf("%d were delivered before the restarts, and %d in all", before, correct[0].engine.log.Delivered(3))
	}
}

func TestARestoredMemberPacesNoStoredBody(t *testing.T) {
	paused := func(restored bool) (count int) {
		w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
		m, body := w.members[0], new(wire.Batch).Body([][]byte{make([]byte, 50<<10)})
		w.allow = func(_, _ *member, _ wire.Message) bool { return false }
		for number := range uint64(8) {
			header, _ := Sign(w.cluster, w.keys[3], wire.Header{Source: 3, Number: number + 1}, body)
			m.receive(3, wire.WithPayload(wire.KindNotify, &wire.Payload{Header: header, Body: body}))
		}
		if restored {
			m.store.Apply([]kv.Write{archive.Amnesia{Wait: time.Second}.Write()})
		}
		m.restart()
		for _, s := range m.engine.streams[3].open {
			if s.resumeAt != never {
				count++
			}
		}
		return count
	}
	if restarted, restored := paused(false), paused(true); restarted == 0 || restored > 0 {
		t.Errorf("%d instances are held back after a restart, and %d after a restore", restarted, restored)
	}
}
