package engine

import (
	"slices"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

func TestSlowSourceRaisesOnlyItsOwnTimeout(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	w.members[0].broadcast(texts("warm", 10)...)
	w.run(time.Second)
	e := w.members[1].engine
	before := e.timeoutOf(0)
	for number := range uint64(6) {
		notify := w.members[3].forge(number+1, "late")
		for _, m := range w.members[:3] {
			m.receive(3, wire.WithHeader(wire.KindHeader, notify.Header))
		}
		w.run(e.timeoutOf(3) * 8 / 10)
		for _, m := range w.members[:3] {
			m.receive(3, notify)
		}
		w.run(time.Second)
	}
	if e.timeoutOf(3) < 4*before || e.timeoutOf(0) != before || e.timeout() != before {
		t.Errorf("from %v, its timeout went to %v, m0's to %v, and the common one to %v", before, e.timeoutOf(3), e.timeoutOf(0), e.timeout())
	}
}

func TestSlowNetworkRaisesTheCommonTimeout(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	l := &links{world: w, latency: 100 * time.Millisecond, hold: func(envelope) time.Duration { return 3 * time.Second }}
	w.members[0].broadcast(texts("slow", 6)...)
	w.members[1].broadcast(texts("slow", 6)...)
	l.until(2*time.Minute, w.members[2].has(12))
	recovered := w.members[2].paths[protocol.Recovered]
	w.members[3].broadcast("never measured")
	if l.until(time.Minute, w.members[2].has(13)); w.members[2].paths[protocol.Recovered] > recovered {
		t.Error("a new source's instance timed out")
	}
}

func TestIdleSecretsDoNotShortenTheFirstTimeout(t *testing.T) {
	params := paramsFor(t, 16, 1, "wbb")
	params.SecretInterval = time.Second
	w := newWorld(t, 16, params, 1)
	if w.run(2 * time.Second); w.members[0].engine.observed < coldDeliveries {
		t.Fatal("no secrets were delivered")
	}
	l := &links{world: w, latency: 100 * time.Millisecond, hold: func(envelope) time.Duration { return 1500 * time.Millisecond }}
	w.members[0].broadcast("the first load")
	if l.until(time.Minute, w.members[1].has(1)); w.count(protocol.Recovered) > 0 {
		t.Errorf("%d deliveries needed recovery", w.count(protocol.Recovered))
	}
}

func TestTheQuickestOfAFirstBurstDoNotTimeOutTheRest(t *testing.T) {
	const faults = 3
	for _, c := range []struct {
		name          string
		before, while int
	}{{"too few to speak for f+1 sources", coldDeliveries, 0}, {"enough, but opened beside it", 0, faults + coldDeliveries}} {
		w := newWorld(t, 32, paramsFor(t, 32, faults, "wbb"), 1)
		w.members[1].broadcast(texts("before", c.before)...)
		w.drain()
		l := &links{world: w, latency: 10 * time.Millisecond, hold: func(e envelope) time.Duration {
			if e.message.Kind == wire.KindEcho && e.message.Source == 0 {
				return 3 * time.Second
			}
			return 0
		}}
		w.members[0].broadcast("slow")
		l.wait(100 * time.Millisecond)
		w.members[1].broadcast(texts("while", c.while)...)
		if l.until(time.Minute, w.members[2].has(c.before+c.while+1)); w.count(protocol.Recovered) > 0 {
			t.Errorf("%s: %d deliveries needed recovery", c.name, w.count(protocol.Recovered))
		}
	}
}

func TestDribbledVotesDoNotStretchAStall(t *testing.T) {
	stall := func(dribble bool) time.Duration {
		w := newWorld(t, 32, paramsFor(t, 32, 3, "wbb"), 1)
		w.members[1].broadcast(texts("warm", w.cluster.Faults+coldDeliveries)...)
		w.drain()
		w.allow = silenceWitnesses
		source := w.members[0]
		gang := slices.DeleteFunc(slices.Collect(source.engine.beacon.Committee(0, 1).W.All()), func(id int) bool { return id == 0 })[:3]
		source.broadcast("stalled")
		digest, start := source.engine.find(0, 1).instance.Values()[0].Digest, w.now
		kinds := []wire.Kind{wire.KindWitnessReady, wire.KindValidate, wire.KindFallbackEcho, wire.KindFallbackReady}
		for vote := 0; len(source.log()[0]) == 0; vote++ {
			for _, m := range w.members {
				if dribble && vote < len(gang)*len(kinds) {
					m.receive(wire.MemberID(gang[vote%len(gang)]), wire.Message{Kind: kinds[vote/len(gang)], Number: 1, Digest: digest})
				}
			}
			w.run(time.Second)
		}
		return w.now.Sub(start)
	}
	if silent, dribbled := stall(false), stall(true); dribbled > 2*silent {
		t.Errorf("a stall of %v took %v", silent, dribbled)
	}
}

func TestALeapOfTheClockIsNoOverload(t *testing.T) {
	overload := func(leap time.Duration) time.Duration {
		w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
		w.allow = func(_, _ *member, m wire.Message) bool { return m.Kind == wire.KindNotify }
		w.members[0].broadcast("stalled")
		w.members[1].broadcast("stalled")
		w.run(5 * time.Second)
		w.now = w.now.Add(leap)
		w.run(time.Second)
		return w.members[2].engine.overload
	}
	if steady, leaped := overload(0), overload(time.Hour); leaped > 2*steady {
		t.Errorf("new recoveries are put off for %v after a leap, and for %v without", leaped, steady)
	}
}

func TestALeaverSetsNoTimeout(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	e := w.members[0].engine
	e.delaysOf(3).smoothed = 20 * time.Second
	w.members[0].submit(w.signed(func(c *cluster.Change) {
		c.Remove, c.Params.Faults = []cluster.Removal{{Name: "m3", Heir: "m0"}}, 0
	}))
	w.awaitEpoch(1)
	if w.run(2 * time.Second); e.timeout() > e.coldTimeout() {
		t.Errorf("the common timeout is %v", e.timeout())
	}
}

func TestAKeyRetiredBeforeASnapshotSetsNoTimeout(t *testing.T) {
	for name, retire := range map[string]func(*cluster.Change){
		"removed":  func(c *cluster.Change) { c.Remove = []cluster.Removal{{Name: "m3", Heir: "m0"}} },
		"replaced": func(c *cluster.Change) { c.Replace = []cluster.Card{cardOf("m3", "fresh")} },
	} {
		params := paramsFor(t, 5, 1, "bracha")
		params.RetainBytes = testRetention
		w := newWorld(t, 5, params, 1)
		taker := w.members[4]
		taker.engine.delaysOf(3).smoothed = 20 * time.Second
		w.allow = func(_, to *member, _ wire.Message) bool { return to != taker }
		w.members[0].broadcast("so that it cannot enter the change's epoch")
		w.drain()
		w.members[0].submit(w.signed(func(c *cluster.Change) { retire(c); c.Params.Faults = 0 }))
		w.run(time.Second)
		w.fill(3, 0)
		w.allow = nil
		w.run(5 * time.Second)
		if e := taker.engine; e.Status().Retention.Floor < 3 || e.timeout() > e.coldTimeout() {
			t.Errorf("%s: at floor %d the common timeout is %v", name, e.Status().Retention.Floor, e.timeout())
		}
	}
}
