package engine

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// firstNotify returns the NOTIFY of m0's next broadcast, and lets nothing out.
func firstNotify(w *world, text string) (notify wire.Message) {
	w.allow = func(_, _ *member, m wire.Message) bool {
		if m.Kind == wire.KindNotify {
			notify = m
		}
		return false
	}
	w.members[0].broadcast(text)
	w.allow = nil
	return notify
}

func TestCheckerRefuses(t *testing.T) {
	params := paramsFor(t, 4, 1, "bracha")
	w := newWorld(t, 4, params, 1)
	good := firstNotify(w, "good")
	if _, err := w.checker.Check(0, 1, good); err != nil {
		t.Fatal(err)
	}
	altered := func(alter func(*wire.Payload)) wire.Message {
		payload, header := *good.Payload, *good.Header
		payload.Header = &header
		alter(&payload)
		return wire.WithPayload(wire.KindNotify, &payload)
	}
	params.Window++ // the same keys, in another cluster
	for want, m := range map[string]wire.Message{
		"bad signature":         firstNotify(newWorld(t, 4, params, 1), "good"),
		"has a bad signature":   altered(func(p *wire.Payload) { p.Header.Signature[0]++ }),
		"does not match":        altered(func(p *wire.Payload) { p.Body = append(slices.Clone(p.Body), 0, 0) }),
		"share of no secret":    altered(func(p *wire.Payload) { p.Share = []byte{1} }),
		"names no instance":     altered(func(p *wire.Payload) { p.Header.Number = 0 }),
		"without witnesses":     altered(func(p *wire.Payload) { p.Header.Commitment = new(wire.Commitment) }),
		"malformed":             {Kind: wire.KindEcho, Source: 4},
		"RECOVER-ECHO: malform": {Kind: wire.KindRecoverEcho},
		"out of order":          {Kind: wire.KindProgress, Payload: &wire.Payload{Marks: []wire.Mark{{Source: 1}, {Source: 1}}}},
	} {
		if _, err := w.checker.Check(0, 1, m); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := w.checker.Check(2, 1, good); err == nil {
		t.Error("m2 passed off m0's NOTIFY as its own")
	}
	w.members[1].engine.Receive(Unchecked(0, good))
	if w.members[1].engine.Status().Open > 0 {
		t.Error("the engine took an unchecked message")
	}
}

func TestRepeatedVoteCountsOnce(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	notify, m := firstNotify(w, "once"), w.members[1]
	echo := wire.Message{Kind: wire.KindFallbackEcho, Number: 1, Digest: notify.Header.Digest(w.cluster.ID())}
	m.receive(2, echo)
	m.receive(2, echo)
	m.receive(0, notify)
	m.engine.Connected(2)
	m.receive(2, echo)
	if w.sent[wire.KindFallbackReady] > 0 {
		t.Fatal("two members made a quorum of three")
	}
	if m.receive(3, echo); w.sent[wire.KindFallbackReady] == 0 {
		t.Error("three members made no quorum")
	}
}

func TestVotesWithoutHeadersStartNothingAndStayBounded(t *testing.T) {
	w := newWorld(t, 32, paramsFor(t, 32, 3, "wbb"), 1)
	w.members[31].faulty, w.members[31].engine = true, nil
	victim := w.members[1]
	for i := range 100_000 {
		victim.receive(31, wire.Message{
			Kind: wire.KindEcho + wire.Kind(w.random.IntN(earlyKinds)), Source: wire.MemberID(i % 32),
			Number: 1 + w.random.Uint64N(1<<(i%64)), Digest: wire.Digest{byte(i), byte(i >> 8)},
		})
	}
	if status := victim.engine.Status(); status.EarlyVotes > MaxEarlyVotes || status.Open > 32*int(victim.engine.horizon) {
		t.Errorf("the flood left %d votes in %d instances", status.EarlyVotes, status.Open)
	}
	w.members[0].broadcast("through")
	w.run(10 * time.Second)
	w.expect(0, []string{"through"})
	if status := victim.engine.Status(); status.EarlyVotes+status.Open > 0 || w.sent[wire.KindRecoverNone] > 0 {
		t.Errorf("%d votes and %d instances are left, and %d RECOVERs were sent", status.EarlyVotes, status.Open, w.sent[wire.KindRecoverNone])
	}
}

func TestMemberThatMissesNotifyFetchesHeaderAndBody(t *testing.T) {
	forBothProtocols(t, func(t *testing.T, protocolName string) {
		w := newWorld(t, 7, paramsFor(t, 7, 1, protocolName), 1)
		w.allow = func(from, to *member, m wire.Message) bool {
			return (from.id != 0 || to.id != 6) && m.Kind != wire.KindProgress
		}
		w.members[0].broadcast("fetched")
		w.run(4 * time.Second)
		w.expect(0, []string{"fetched"})
	})
}

func TestRestartContradictsNoVote(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	first, m := firstNotify(w, "first"), w.members[1]
	second := firstNotify(newWorld(t, 4, w.cluster.Params, 1), "second")
	w.members[0].faulty, w.members[0].engine = true, nil
	w.allow = func(from, _ *member, vote wire.Message) bool {
		if from == m && vote.Source == 0 && vote.Kind == wire.KindFallbackEcho && vote.Digest != first.Header.Digest(w.cluster.ID()) {
			t.Error("it echoed the second body")
		}
		return true
	}
	m.receive(0, first)
	m.restart()
	m.receive(0, second)
	w.run(10 * time.Second)
	for _, peer := range w.members[1:] {
		if convicted := peer.engine.Status().Beacon.Convicted; !slices.Equal(convicted, []wire.MemberID{0}) {
			t.Errorf("m%d has convicted %v", peer.id, convicted)
		}
	}
}

func TestEveryMemberRestartsMidBroadcast(t *testing.T) {
	forBothProtocols(t, func(t *testing.T, protocolName string) {
		for seed := range uint64(20) {
			w := newWorld(t, 4, paramsFor(t, 4, 1, protocolName), seed)
			w.members[0].broadcast(texts("kept", 2)...)
			w.pass(int(seed) * 4)
			w.bag = nil
			for _, m := range w.members {
				m.engine = nil
			}
			for _, m := range w.members[:3] {
				m.restart()
			}
			w.run(10 * time.Second)
			w.expect(0, texts("kept", 2))
		}
	})
}

func TestLaggardCatchesUpPastALiar(t *testing.T) {
	forBothProtocols(t, func(t *testing.T, protocolName string) {
		w := newWorld(t, 4, paramsFor(t, 4, 1, protocolName), 1)
		laggard, liar := w.members[3], w.members[2]
		laggard.engine, liar.faulty = nil, true
		w.members[0].broadcast(texts("missed", 600)...)
		w.run(5 * time.Second)
		w.allow = func(from, to *member, m wire.Message) bool {
			if from == liar && m.Kind == wire.KindDigests && m.Number%2 == 0 {
				m.Payload = &wire.Payload{Digests: make([]wire.Digest, 300)}
				w.bag = append(w.bag, envelope{from, to, m})
				return false
			}
			return from != liar || (m.Kind != wire.KindBody && m.Kind != wire.KindRangeEnd)
		}
		laggard.restart()
		if !laggard.engine.Status().Behind {
			t.Error("it thinks that it is level before it has asked")
		}
		w.run(20 * time.Second)
		w.expect(0, texts("missed", 600))
		if laggard.engine.Status().Behind || w.sent[wire.KindAskRange] > 200 {
			t.Errorf("behind: %v, after %d requests", laggard.engine.Status().Behind, w.sent[wire.KindAskRange])
		}
	})
}

func TestOldBackupSignsNoSecondHeader(t *testing.T) {
	for name, test := range map[string]struct {
		escapes func(to *member, m wire.Message) bool
		want    []string
	}{
		"delivered": {func(*member, wire.Message) bool { return true }, []string{"a", "b", "c", "new"}},
		"held by one peer": {
			func(to *member, m wire.Message) bool { return to.id == 2 && m.Kind == wire.KindNotify },
			[]string{"a", "b", "c", "new"},
		},
		"a gap that nobody holds": {
			func(to *member, m wire.Message) bool { return to.id == 2 && m.Kind == wire.KindNotify && m.Number == 3 },
			[]string{"a", "c", "new"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			forBothProtocols(t, func(t *testing.T, protocolName string) {
				w := newWorld(t, 4, paramsFor(t, 4, 1, protocolName), 1)
				source := w.members[0]
				source.broadcast("a")
				w.drain()
				backup := source.store.Clone()
				w.allow = func(_, to *member, m wire.Message) bool { return test.escapes(to, m) }
				source.broadcast("b", "c")
				w.drain()
				w.allow, source.store = nil, backup
				source.restart()
				source.broadcast("new")
				w.run(40 * time.Second) // a second header would be blamed
				w.expect(0, test.want)
			})
		})
	}
}

func TestOldBackupThatIsCutOffSignsNoSecondHeader(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	source := w.members[0]
	backup := source.store.Clone()
	source.broadcast("a", "b")
	w.drain()
	source.store = backup
	w.allow = func(_, to *member, m wire.Message) bool { return to != source || m.Kind == wire.KindHello }
	source.restart()
	w.run(2 * time.Minute)
	w.allow = nil
	source.broadcast("new")
	w.run(2 * time.Minute)
	w.expect(0, []string{"a", "b", "new"})
}

// A node serves requests from writes that may not be synced yet.
func TestOwnOpenInstanceIsNotServed(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	notify := firstNotify(w, "guessed")
	w.members[1].receive(0, notify)
	for server, want := range []int{0, 1} {
		w.members[server].receive(3, wire.Message{Kind: wire.KindAskBody, Number: 1, Digest: notify.Header.Digest(w.cluster.ID())})
		if w.sent[wire.KindBody] != want {
			t.Errorf("after asking m%d, %d bodies were sent", server, w.sent[wire.KindBody])
		}
	}
}

func TestSourceThatForcesRecoveryIsThrottled(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "wbb"), 1)
	w.allow = silenceWitnesses
	greedy := w.members[0]
	greedy.faulty = true
	const seconds = 20
	for range 5 * seconds {
		for greedy.engine.source.signed < greedy.engine.log.Delivered(0)+greedy.engine.horizon {
			greedy.engine.Propose(new(wire.Batch))
		}
		w.run(200 * time.Millisecond)
	}
	limit := 2*w.cluster.Window + seconds
	if recovered := w.members[1].paths[protocol.Recovered]; recovered == 0 || recovered > limit {
		t.Errorf("%d recoveries in %d seconds; the limit is %d", recovered, seconds, limit)
	}
}

func TestExpiredWitnessesAreNotBelieved(t *testing.T) {
	for _, wait := range []time.Duration{0, 24 * time.Hour} {
		params := paramsFor(t, 7, 2, "wbb")
		params.Witnesses.K = 2
		w := newWorld(t, 7, params, 1)
		notify, m := firstNotify(w, "held open"), w.members[1]
		m.receive(0, notify)
		validate := wire.Message{Kind: wire.KindValidate, Number: 1, Digest: notify.Header.Digest(w.cluster.ID())}
		witnesses := m.engine.beacon.Committee(0, 1).W
		m.engine.Advance(w.now.Add(wait))
		for witness := range witnesses.All() {
			m.receive(wire.MemberID(witness), validate)
		}
		if delivered := len(m.log()[0]) > 0; delivered != (wait == 0) {
			t.Errorf("after %v, delivered: %v", wait, delivered)
		}
	}
}

func TestCheapRequestsGetABoundedNumberOfAnswers(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	w.members[0].broadcast("logged")
	w.drain()
	for request, answer := range map[wire.Kind]wire.Kind{
		wire.KindAskHello: wire.KindHello, wire.KindAskHeader: wire.KindHeader, wire.KindRecoverNone: wire.KindReply,
	} {
		w.tick(2 * maxDebt)
		for range 20_000 {
			w.members[1].receive(3, wire.Message{Kind: request, Number: 1})
		}
		flooded := w.sent[answer]
		w.members[1].receive(2, wire.Message{Kind: request, Number: 1})
		if w.bag = nil; flooded == 0 || flooded > int(maxDebt/lookupCharge) || w.sent[answer] != flooded+1 {
			t.Errorf("%v: the flood got %d answers, and another peer %d", request, flooded, w.sent[answer]-flooded)
		}
	}
}
