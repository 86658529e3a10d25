package engine

import (
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// downAcrossACut leaves a member stopped that has missed a message and a change.
func downAcrossACut(t *testing.T) (*world, *member) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	laggard := w.members[3]
	laggard.engine = nil
	w.members[0].broadcast("missed")
	w.drain()
	w.members[0].submit(w.signed(widen))
	w.run(time.Second)
	return w, laggard
}

// Every peer keeps its link busy with its own large messages, which must not pass for
// the answer to a request that it never got.
func TestALostRequestToABusyPeerHoldsUpNoCut(t *testing.T) {
	for kind, reconnects := range map[wire.Kind]bool{wire.KindAskLinks: false, wire.KindAskRange: true} {
		w, laggard := downAcrossACut(t)
		var unasked *member
		var lostAt time.Time
		w.allow = func(from, to *member, m wire.Message) bool {
			if from != laggard || m.Kind != kind || unasked != nil {
				return to != laggard || m.Kind != wire.KindDigests // or it would catch up without the cut
			}
			unasked, lostAt = to, w.now
			return false
		}
		l := &links{world: w, latency: 20 * time.Millisecond, each: func() {
			for peer := range laggard.id {
				laggard.engine.Arriving(peer, wire.KindNotify)
			}
			if unasked != nil && reconnects && w.now.After(lostAt) {
				reconnects = false
				laggard.engine.Connected(unasked.id)
			}
		}}
		laggard.restart()
		took := l.until(time.Minute, func() bool { return laggard.engine.Membership().Current.Epoch == 1 })
		if unasked == nil || took > transit(laggard.engine.maxBody())/2 {
			t.Errorf("%v was lost: %v; the cut took %v", kind, unasked != nil, took)
		}
	}
}

// The laggard has the certificate, and then no links for a while. Its errands back off.
func TestANewLinkEndsTheWaitForACutsLostRequest(t *testing.T) {
	var worst time.Duration
	for outage := 61 * time.Second; outage < 80*time.Second; outage += 4 * time.Second {
		w, laggard := downAcrossACut(t)
		down := true
		w.allow = func(from, to *member, m wire.Message) bool {
			if down && laggard.engine.epochs.finishing != nil {
				return from != laggard && to != laggard
			}
			return to != laggard || m.Kind != wire.KindDigests
		}
		laggard.restart()
		if w.run(outage); laggard.engine.epochs.finishing == nil {
			t.Fatal("it is not fetching the cut")
		}
		down = false
		for _, peer := range w.members[:3] {
			peer.engine.Connected(laggard.id)
			laggard.engine.Connected(peer.id)
		}
		l := &links{world: w, latency: 20 * time.Millisecond}
		worst = max(worst, l.until(2*time.Minute, func() bool { return laggard.engine.Membership().Current.Epoch == 1 }))
	}
	if worst > 3*time.Second {
		t.Errorf("with all links up and idle, the cut took %v", worst)
	}
}

// The peer's new link brings other bodies, which must not pass for the one that it was never asked for.
func TestALostRequestToABusyPeerHoldsUpNoBody(t *testing.T) {
	wait := func(busy bool) time.Duration {
		l, laggard := leftBehind(t, 4, 0)
		laggard.boot(true)
		l.drain()
		var unasked *member
		var lostAt time.Time
		l.allow = func(from, to *member, m wire.Message) bool {
			if from == laggard && m.Kind == wire.KindAskBody && unasked == nil {
				unasked, lostAt = to, l.now
				return false
			}
			return to != laggard || m.Kind != wire.KindNotify
		}
		relinked := false
		l.each = func() {
			if unasked == nil || !l.now.After(lostAt) {
				return
			}
			if !relinked {
				relinked = true
				laggard.engine.Connected(unasked.id)
			}
			if busy {
				laggard.engine.Arriving(unasked.id, wire.KindBody)
			}
		}
		l.members[0].broadcast("small")
		took := l.until(time.Minute, laggard.has(1))
		if unasked == nil {
			t.Fatal("no request was lost")
		}
		return took
	}
	if idle, busy := wait(false), wait(true); busy > idle+2*time.Second {
		t.Errorf("it took %v beside an idle peer, and %v beside a busy one", idle, busy)
	}
}
