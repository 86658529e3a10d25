package engine

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/sharing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// codedWorld has m0 for a source that codes as it is told.
func codedWorld(t *testing.T, n, f int, protocolName string, coding Coding) (*world, *member) {
	w := newWorld(t, n, paramsFor(t, n, f, protocolName), 1)
	w.members[0].coding = coding
	w.members[0].boot(true)
	return w, w.members[0]
}

// cut returns the coded NOTIFYs, by holder, with which m would send body as that of notify.
func (m *member) cut(notify wire.Message, body []byte) map[wire.MemberID]wire.Message {
	c, dealt := m.world.cluster, map[wire.MemberID]wire.Message{}
	Dealer{Cluster: c, Key: m.key, Header: notify.Header}.Deal(len(body), CodeOf(c).Cut(body), func(to wire.MemberID, m wire.Message) { dealt[to] = m })
	return dealt
}

func passedOn(m wire.Message) wire.Message {
	m.Kind = wire.KindPiece
	return m
}

func (w *world) wholeBodies() int { return w.sent[wire.KindNotify] + w.sent[wire.KindBody] }

func TestPiecesOfTheCorrectAloneBringEveryBody(t *testing.T) {
	for n := 1; n <= 10; n++ {
		for _, protocolName := range []string{"bracha", "wbb"} {
			f := cluster.MaxFaults(n)
			w, source := codedWorld(t, n, f, protocolName, CodingAlways)
			for _, m := range w.members[n-f:] {
				m.engine = nil
			}
			const framing = 3
			row := 64 * max(n-1-f, 3)
			want := []string{"", "x", strings.Repeat("a", row-framing-1), strings.Repeat("b", row-framing), strings.Repeat("c", row-framing+1)}
			source.broadcast(want...)
			w.drain()
			if w.expect(0, want); w.wholeBodies() > 0 {
				t.Errorf("n=%d, %s: %v", n, protocolName, w.sent)
			}
		}
	}
}

func TestCodedSecretIsEchoedOnlyWithItsShare(t *testing.T) {
	w, source := codedWorld(t, 7, 2, "wbb", CodingAlways)
	late, body := w.members[3], source.forge(1, "secret").Body
	commitment, shares := sharing.Deal(w.cluster, source.key, 0, 1)
	signed, _ := Sign(w.cluster, source.key, wire.Header{Number: 1, Commitment: commitment}, body)
	var own wire.Message
	Dealer{w.cluster, source.key, signed, shares}.Deal(len(body), CodeOf(w.cluster).Cut(body), func(to wire.MemberID, m wire.Message) {
		if to == late.id {
			own = m
		} else {
			late.receive(to, passedOn(m))
		}
	})
	instance := late.engine.find(0, 1).instance
	if instance.Notified() != nil {
		t.Fatal("it went on without its share")
	}
	if late.receive(0, own); instance.Notified() == nil || !slices.Equal(instance.Notified().Share, shares[late.id]) || len(own.Share) == 0 {
		t.Errorf("with its share it has %+v", instance.Notified())
	}
}

func TestNothingIsCodedWhileAPeerSpeaksVersion1(t *testing.T) {
	w, source := codedWorld(t, 7, 2, "bracha", CodingAlways)
	for i, version := range []wire.Version{1, wire.Newest} {
		source.engine.SetPeerVersion(5, version)
		source.broadcast("text")
		if w.drain(); w.sent[wire.KindNotify] != 6 || w.sent[wire.KindCodedNotify] != 6*i {
			t.Errorf("at version %d: %v", version, w.sent)
		}
	}
}

func TestPiecesSkipTheSlotsOfLeavers(t *testing.T) {
	w, source := codedWorld(t, 8, 1, "bracha", CodingAlways)
	source.submit(w.signed(func(c *cluster.Change) { c.Remove = []cluster.Removal{{Name: "m2", Heir: "m0"}} }))
	w.awaitEpoch(1)
	w.run(10 * time.Second)
	w.members[2].engine, w.members[7].engine = nil, nil
	clear(w.sent)
	want := []string{strings.Repeat("after the change ", 100)}
	source.broadcast(want...)
	w.drain()
	if w.expect(0, want); w.wholeBodies() > 0 {
		t.Error(w.sent)
	}
}

// A quorum is left, but too few pieces.
func TestStalledRebuildFetchesTheBodyAndAutoRests(t *testing.T) {
	w, source := codedWorld(t, 7, 1, "bracha", CodingAuto)
	w.members[5].engine, w.members[6].engine = nil, nil
	large := strings.Repeat("x", LeastCoded)
	source.broadcast(large)
	w.run(5 * time.Second)
	if w.expect(0, []string{large}); w.sent[wire.KindCodedNotify] != 6 || w.wholeBodies() != 4 || w.count(protocol.Recovered) > 0 {
		t.Fatal(w.sent)
	}
	source.broadcast(large)
	w.drain()
	w.expect(0, []string{large, large})
	w.tick(codingRest * time.Minute)
	if source.broadcast(large); w.sent[wire.KindCodedNotify] != 12 {
		t.Errorf("after the rest: %v", w.sent)
	}
}

func TestAutoCodesOnlyLargeBodiesOfFewSources(t *testing.T) {
	for _, c := range []struct{ members, sources, size, coded int }{
		{10, 1, LeastCoded, 1}, {10, 2, LeastCoded, 2}, {10, 10, LeastCoded, 0}, {10, 1, LeastCoded / 2, 0}, {4, 1, LeastCoded, 0},
	} {
		w, _ := codedWorld(t, c.members, 1, "bracha", CodingAuto)
		want := []string{strings.Repeat("x", c.size)}
		for _, m := range w.members[:c.sources] {
			m.broadcast(want...)
		}
		w.run(time.Second / 5)
		if w.expect(0, want); w.sent[wire.KindCodedNotify] != c.coded*(c.members-1) {
			t.Errorf("%+v: %v", c, w.sent)
		}
	}
}

func TestCheckerRefusesPiecesThatTheSourceDidNotSign(t *testing.T) {
	w, source := codedWorld(t, 7, 2, "bracha", CodingAlways)
	notify := source.forge(1, strings.Repeat("text", 200))
	good := source.cut(notify, notify.Body)[3]
	edited := func(edit func(*wire.Payload)) wire.Message {
		proof := *good.Proof
		payload := &wire.Payload{Header: good.Header, Proof: &proof, Body: slices.Clone(good.Body)}
		edit(payload)
		return wire.WithPayload(wire.KindPiece, payload)
	}
	if _, err := w.checker.Check(3, 1, passedOn(good)); err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		from, to wire.MemberID
		m        wire.Message
	}{
		"another's piece":        {2, 1, passedOn(good)},
		"a piece of the source":  {0, 1, passedOn(good)},
		"NOTIFY for another":     {0, 2, good},
		"NOTIFY from a relay":    {2, 3, good},
		"spoiled data":           {3, 1, edited(func(p *wire.Payload) { p.Body[0]++ })},
		"another size":           {3, 1, edited(func(p *wire.Payload) { p.Proof.BodyBytes-- })},
		"another header":         {3, 1, edited(func(p *wire.Payload) { p.Header = source.forge(2, "other").Header })},
		"no proof":               {3, 1, edited(func(p *wire.Payload) { p.Proof = nil })},
		"the relay's own root":   {3, 1, passedOn(w.members[3].cut(notify, []byte("other"))[3])},
		"a body above the limit": {0, 3, source.cut(notify, make([]byte, wire.MaxBody(w.cluster.MaxMessageBytes)+1))[3]},
	} {
		if _, err := w.checker.Check(c.from, c.to, c.m); err == nil {
			t.Errorf("%s passes", name)
		}
	}
}

func TestSourceThatMiscutsGetsNothingMorePassedOn(t *testing.T) {
	for name, cheat := range map[string]func(w *world, source *member, notify wire.Message){
		"pieces of another body": func(w *world, source *member, notify wire.Message) {
			for to, m := range source.cut(notify, make([]byte, len(notify.Body))) {
				w.members[to].receive(0, m)
			}
		},
		"two roots": func(w *world, source *member, notify wire.Message) {
			w.members[1].receive(0, source.cut(notify, notify.Body)[1])
			w.members[1].receive(2, passedOn(source.cut(notify, make([]byte, len(notify.Body)))[2]))
		},
		"large pieces for a small body": func(w *world, source *member, notify wire.Message) {
			w.members[1].receive(0, source.cut(notify, make([]byte, 1<<16))[1])
			for _, m := range w.members[1:] {
				m.receive(0, notify)
			}
		},
	} {
		w, source := codedWorld(t, 7, 2, "bracha", CodingAlways)
		source.faulty, source.engine = true, nil
		cheat(w, source, source.forge(1, "first"))
		w.drain()
		clear(w.sent)
		next := source.forge(2, "second")
		if w.members[1].receive(0, source.cut(next, next.Body)[1]); w.sent[wire.KindPiece] > 0 || w.members[1].engine.Status().PieceBytes > 0 {
			t.Errorf("after %s, a member still works for the source", name)
		}
	}
}

func TestOldPiecesCrowdOutNoNewOnes(t *testing.T) {
	w, source := codedWorld(t, 7, 2, "bracha", CodingAlways)
	laggard, text := w.members[1], strings.Repeat("x", wire.BatchBytes)
	room := PieceRoom(w.cluster.MaxMessageBytes)
	missed := uint64(room/len(text) + 1)
	for number := range missed {
		old := source.forge(number+1, text)
		laggard.receive(6, passedOn(source.cut(old, old.Body)[6]))
	}
	latest := source.forge(missed+1, text)
	for holder, m := range source.cut(latest, latest.Body) {
		if holder >= 2 && holder <= 5 {
			laggard.receive(holder, passedOn(m))
		}
	}
	if laggard.engine.find(0, missed+1).instance.Notified() == nil || laggard.engine.streams[0].pieceBytes > room {
		t.Errorf("the latest was not rebuilt, or %d bytes of room are taken", laggard.engine.streams[0].pieceBytes)
	}
	w.allow = func(_, _ *member, _ wire.Message) bool { return false }
	if w.bag = nil; laggard.engine.Status().PieceBytes == 0 {
		t.Fatal("it holds no old piece")
	}
	if w.tick(3 * time.Minute); laggard.engine.Status().PieceBytes > 0 || laggard.engine.streams[0].pieceBytes != 0 {
		t.Error("it keeps the pieces of abandoned instances")
	}
}

func TestCodedInstancesStartEvenlyApart(t *testing.T) {
	p := NewPacer(8, Timing{})
	p.Started(0, 1)
	if p.coded = true; p.Allows(time.Hour, 1, true) {
		t.Error("the first does not run alone")
	}
	p.TookCoded(3 * time.Second)
	p.Started(10*time.Second, 1)
	if p.Allows(10*time.Second, 1, true) || p.Wake(10*time.Second) != 11*time.Second || !p.Allows(11*time.Second, 1, true) {
		t.Errorf("three in three seconds are not a second apart: %+v", p)
	}
	for range 4 {
		p.TookCoded(5 * time.Second)
	}
	if !p.Allows(time.Hour, 2, true) || p.Allows(time.Hour, 3, true) {
		t.Errorf("behind queues it keeps %d open, and not three", p.allowance)
	}
}
