package engine

import (
	"slices"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/closing"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// What a faulty member can make others pay for, around the end of an epoch.

// bulkyStatement is the largest that a member can sign. All its claims are made up.
func (w *world) bulkyStatement(author wire.MemberID) wire.Message {
	claims := make([]protocol.Claim, protocol.MaxClaims)
	for i := range claims {
		claims[i] = protocol.Claim{Digest: wire.Digest{byte(i)}, Echo: true}
	}
	stream := closing.Stream{Open: slices.Repeat([][]protocol.Claim{claims}, int(Horizon(w.cluster.Window)))}
	s := &closing.Statement{Author: author, Streams: slices.Repeat([]closing.Stream{stream}, w.cluster.Slots())}
	return closingMessage(closing.Encode(s.Sign(w.cluster, w.keys[author])))
}

// watchClosing shows each message about the end of an epoch that is sent.
func (w *world) watchClosing(see func(m closing.Message, bytes int)) {
	w.allow = func(_, _ *member, m wire.Message) bool {
		if m.Kind == wire.KindClosing {
			decoded, _ := closing.Decode(m.Body)
			see(decoded, len(m.Body))
		}
		return true
	}
}

func TestPeerCannotSaveUpLargeAnswers(t *testing.T) {
	for name, c := range map[string]struct {
		snapshots uint64
		most      int
	}{"by waiting": {0, 1 << 20}, "from what others may fetch": {1 << 40, 20 << 20}} {
		w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
		victim, drawn := w.members[0], 0
		w.members[3].engine, victim.engine.epochs.volume = nil, c.snapshots
		w.tick(24 * time.Hour)
		w.watchClosing(func(_ closing.Message, bytes int) { drawn += bytes })
		victim.receive(3, w.bulkyStatement(3))
		ask := closingMessage(closing.Encode(&closing.Ask{Statements: slices.Repeat(Only(3), wire.MaxMembers)}))
		if victim.receive(3, ask); drawn == 0 || drawn > c.most {
			t.Errorf("%s: one request of %d bytes draws %d", name, ask.Size(), drawn)
		}
		drawn = 0
		w.tick(time.Minute)
		if victim.receive(3, ask); drawn < drawBurst {
			t.Errorf("%s: a minute later it draws only %d", name, drawn)
		}
	}
}

func TestLeaderNamesNoBulkyStatementThatItCanDoWithout(t *testing.T) {
	for seed := range uint64(4) {
		w := newWorld(t, 4, paramsFor(t, 4, 1, "auto"), seed)
		leader := w.members[closing.Leader(w.cluster, 0)]
		w.members[3].engine = nil
		leader.receive(3, w.bulkyStatement(3))
		w.watchClosing(func(m closing.Message, bytes int) {
			if s, is := m.(*closing.Statement); is && s.Author == 3 {
				t.Errorf("seed %d: the leader has to pass on %d bytes", seed, bytes)
			}
		})
		leader.submit(w.signed(widen))
		w.awaitEpoch(1)
	}
}

func TestLeaderNamesABulkyStatementThatItNeeds(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "auto"), 1)
	w.members[2].engine, w.members[3].faulty = nil, true
	for _, m := range w.members[:2] {
		m.receive(3, w.bulkyStatement(3))
	}
	w.members[3].receive(0, w.bulkyStatement(3))
	w.members[0].submit(w.signed(widen))
	w.awaitEpoch(1)
	if round := w.members[0].engine.Membership().Chain.Ending(0).Round; round != 0 {
		t.Errorf("it takes until round %d", round)
	}
}

func TestLockCarriesNoPaddingToLaterLeaders(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "auto"), 1)
	change, padder := w.signed(widen), w.members[closing.Leader(w.cluster, 0)]
	padder.faulty = true
	w.allow = func(_, _ *member, m wire.Message) bool {
		decoded, _ := closing.Decode(m.Body)
		vote, is := decoded.(*closing.Vote)
		return !is || !vote.Commit
	}
	w.members[1].submit(change)
	for w.pass(1); padder.engine.epochs.due == nil; {
		w.pass(1)
	}
	padder.engine.epochs.due.Signatures = make([]cluster.Signature, wire.MaxMembers)
	w.run(time.Second)
	if padder.engine = nil; w.members[1].engine.epochs.closer.agreement.Lock() == nil {
		t.Fatal("the padded proposal is not locked")
	}
	w.bag = nil
	w.watchClosing(func(m closing.Message, bytes int) {
		if bytes > 4<<10 {
			t.Fatalf("a correct member sends a %T of %d bytes", m, bytes)
		}
	})
	for _, m := range w.members[1:] {
		m.engine.resendClosing((m.id + 1) % 4)
		m.flush()
	}
	w.awaitEpoch(1)
}

func TestPeerCannotFeedANewcomerOneDigestAtATime(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	history := texts("m", 200)
	w.members[1].broadcast(history...)
	w.run(time.Second)
	w.members[1].submit(w.signed(func(c *cluster.Change) { c.Add = []cluster.Card{cardOf("new", "new")} }))
	w.awaitEpoch(1)
	newcomer, feeder := w.arrive("new"), w.members[0]
	for newcomer.engine.remainderOf(1) == nil {
		w.pass(1)
	}
	r, asked := newcomer.engine.remainderOf(1), w.sent[wire.KindAskLinks]
	for range len(history) - 1 {
		goal := r.goal()
		before, digests, err := archive.Links(feeder.store, 1, goal.Length, 1)
		if err != nil {
			t.Fatal(err)
		}
		newcomer.receive(0, wire.Message{Kind: wire.KindLinks, Source: 1, Number: goal.Length, Digest: goal.Hash, Payload: &wire.Payload{Digests: []wire.Digest{before.Hash, digests[0]}}})
	}
	w.awaitEpoch(1)
	w.expect(1, history)
	if asked = w.sent[wire.KindAskLinks] - asked; asked > 4 {
		t.Errorf("it asks %d times for %d digests", asked, len(history))
	}
}

func TestShortAnswersLeaveFewWaypoints(t *testing.T) {
	e := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1).members[0].engine
	r := &remainder{source: 1, waypoints: []archive.Tip{{Length: 10 * linksPerAnswer}}}
	for r.goal().Length > 1 {
		e.takeLinks(r, archive.Tip{Length: r.goal().Length - 1}, make([]wire.Digest, 1))
	}
	if len(r.waypoints) > 11 {
		t.Errorf("%d waypoints, each of which costs two round trips", len(r.waypoints))
	}
}

// The trickle is shared among f, so it slows when f grows. What has flowed stays paid.
func TestRaisingFTakesBackNoTrickle(t *testing.T) {
	w := newWorld(t, 7, paramsFor(t, 7, 1, "bracha"), 1)
	server, laggard := w.members[0], w.members[6]
	w.tick(24 * time.Hour)
	w.run(time.Second)
	server.engine.mayDraw(laggard.id) // as on any request in the old epoch
	laggard.engine = nil
	server.submit(w.signed(func(c *cluster.Change) { c.Params = paramsFor(t, 7, 2, "bracha") }))
	w.awaitEpoch(1)
	sent := w.sent[wire.KindCertificate]
	server.receive(laggard.id, wire.Message{Kind: wire.KindAskCertificate, Payload: &wire.Payload{}})
	if w.sent[wire.KindCertificate] == sent {
		t.Error("a peer that has drawn next to nothing is refused the certificate")
	}
}

func TestMemberCatchesUpAfterAChangeHasRaisedF(t *testing.T) {
	w := newWorld(t, 7, paramsFor(t, 7, 1, "bracha"), 1)
	laggard := w.members[6]
	w.tick(24 * time.Hour)
	laggard.restart() // it draws small answers in the old epoch
	w.run(time.Second)
	w.members[0].submit(w.signed(func(c *cluster.Change) { c.Params = paramsFor(t, 7, 2, "bracha") }))
	w.awaitEpoch(1)
	laggard.engine = nil
	missed := texts("missed", 100)
	w.members[0].broadcast(missed...)
	w.run(time.Second)
	laggard.restart()
	w.run(time.Minute)
	w.expect(0, missed)
	if laggard.engine.Status().Behind {
		t.Error("it stays behind")
	}
}
