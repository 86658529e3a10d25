package engine

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// forEachRuleSet covers both protocols in both numbers of rounds.
func forEachRuleSet(t *testing.T, test func(t *testing.T, w *world)) {
	forBothProtocols(t, func(t *testing.T, protocolName string) {
		for _, rounds := range []int{1, 2} {
			members := 4
			if rounds == 1 && protocolName == "wbb" {
				members = 6
			}
			params := paramsFor(t, members, 1, protocolName)
			if params.Rounds = rounds; protocolName == "wbb" {
				params.SecretInterval = time.Second
			}
			t.Run(fmt.Sprint(rounds, " rounds"), func(t *testing.T) { test(t, newWorld(t, members, params, 1)) })
		}
	})
}

// replace stops a member and gives it a backup, or nil for an empty store.
func (m *member) replace(backup *kv.Memory, marked bool) {
	if m.engine, m.store = nil, backup; backup == nil {
		m.store = new(kv.Memory)
	}
	if marked {
		m.store.Apply([]kv.Write{archive.Amnesia{Wait: 30 * time.Second}.Write()})
	}
}

// backUpInTurn has the first and the last member send, and copies each store at a
// busy moment. It returns what the last copy has of each source.
func (w *world) backUpInTurn(each int) (backups []*kv.Memory, newest [][]string) {
	last := w.members[len(w.members)-1]
	for turn, m := range w.members {
		w.run(time.Second)
		w.members[0].broadcast(texts(fmt.Sprint("a", turn, "."), each)...)
		last.broadcast(texts(fmt.Sprint("z", turn, "."), each)...)
		for len(last.outbox) > 0 && len(w.bag) > 0 {
			w.pass(1)
		}
		backups = append(backups, m.store.Clone())
	}
	newest = last.log()
	for _, m := range w.members {
		m.outbox = nil
	}
	w.bag = nil
	return backups, newest
}

// converge lets up to a minute pass, until every running member is ready. Their
// logs must then begin with all of want.
func (w *world) converge(want [][]string) {
	w.t.Helper()
	unready := func(m *member) bool {
		return m.engine != nil && !m.faulty && (m.engine.Status().Behind || m.engine.Status().Unbacked || len(m.outbox) > 0)
	}
	for began := w.now; slices.ContainsFunc(w.members, unready); w.run(200 * time.Millisecond) {
		if w.now.Sub(began) > time.Minute {
			w.t.Fatal("some members are not ready after a minute")
		}
	}
	for _, m := range w.members {
		for source, got := range m.log() {
			if want := want[source]; m.engine != nil && !m.faulty && !slices.Equal(got[:min(len(got), len(want))], want) {
				w.t.Fatalf("m%d is ready with %d of m%d's %d messages", m.id, len(got), source, len(want))
			}
		}
	}
}

func TestAllMembersConvergeFromBackups(t *testing.T) {
	for name, single := range map[string]bool{"taken in turn": false, "one backup": true} {
		t.Run(name, func(t *testing.T) {
			forEachRuleSet(t, func(t *testing.T, w *world) {
				backups, newest := w.backUpInTurn(40)
				last := len(w.members) - 1
				if single {
					clear(backups[:last])
				}
				for i, m := range w.members {
					m.replace(backups[i], true)
				}
				// The others are a quorum without the newest backup, and would sign used numbers.
				for _, m := range w.members[:last] {
					m.restart()
					m.broadcast("new")
				}
				w.run(10 * time.Second)
				w.allow = func(from, _ *member, m wire.Message) bool { return int(from.id) != last || m.Kind != wire.KindBody }
				w.members[last].restart()
				if w.run(5 * time.Second); !w.members[1].engine.Status().Behind {
					t.Error("it passes for level, while one peer has more")
				}
				w.allow = nil
				w.converge(newest)
				w.run(5 * time.Second)
				for source, stream := range w.members[last].log() {
					if w.expect(source, stream); source < last && stream[len(stream)-1] != "new" {
						t.Errorf("m%d's stream ends in %q", source, stream[len(stream)-1])
					}
				}
			})
		})
	}
}

func TestASourceAcknowledgesNothingThatOthersCannotDeliver(t *testing.T) {
	for _, survives := range []bool{false, true} {
		forEachRuleSet(t, func(t *testing.T, w *world) {
			source, want := w.members[0], append(texts("old", 5), "new")
			source.broadcast(want[:5]...)
			w.run(3 * time.Second)
			w.allow = func(_, _ *member, m wire.Message) bool {
				return m.Kind != wire.KindBody && m.Kind != wire.KindAskNotify
			}
			for _, m := range w.members[1:] {
				m.replace(nil, false) // as with plain copies
			}
			for _, m := range w.members {
				if m != source || !survives {
					m.restart()
				}
			}
			w.drain()
			source.broadcast("new")
			if w.run(5 * time.Second); len(source.outbox) == 0 || !source.engine.Status().Unbacked {
				t.Fatal("it has signed a message behind some that it alone has")
			}
			w.allow = nil
			w.run(20 * time.Second)
			w.expect(0, want)
		})
	}
}

func TestAHolderOffersWhatADeadSourceHasSigned(t *testing.T) {
	forEachRuleSet(t, func(t *testing.T, w *world) {
		w.run(2 * time.Second) // its first instances carry secrets, if there are any
		w.members[0].broadcast(texts("orphan", 40)...)
		w.drain()
		for _, m := range w.members[:len(w.members)-1] {
			m.replace(nil, true)
		}
		for _, m := range w.members[1:] {
			m.restart()
		}
		w.run(75 * time.Second)
		stranded := w.members[1].engine.Status().Stranded
		if w.cluster.Protocol == cluster.WBB {
			if !slices.Equal(stranded, []wire.MemberID{0}) {
				t.Errorf("the stranded sources are %v", stranded)
			}
			w.members[0].restart()
			w.run(30 * time.Second)
		}
		if w.expect(0, texts("orphan", 40)); len(w.members[1].engine.Status().Stranded) > 0 {
			t.Error("a source is still stranded")
		}
	})
}

// A faulty source shows one history to one member, and another to the rest.
func TestAFaultyHolderCannotSplitThoseWhoVoteAgain(t *testing.T) {
	for seed := range uint64(6) {
		params := paramsFor(t, 4, 1, "bracha")
		params.Rounds = 1 + int(seed%2)
		w := newWorld(t, 4, params, seed)
		twins := []*member{w.members[0], w.join(0)}
		for i, twin := range twins {
			past := newWorld(t, 4, params, seed)
			past.members[0].broadcast(texts(fmt.Sprint("history ", i, "."), 20)...)
			past.drain()
			twin.store, twin.faulty = past.members[0].store, true
		}
		w.allow = func(from, to *member, _ wire.Message) bool {
			return !from.faulty || (from == twins[0]) == (to.id == 1)
		}
		for _, m := range w.members {
			if !m.faulty {
				m.replace(nil, true)
			}
			m.restart()
		}
		w.run(time.Minute)
		w.expect(0, w.members[2].log()[0])
	}
}

func TestAFalseClaimStartsNoRecovery(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	for _, m := range w.members {
		m.restart()
	}
	for range 20 {
		w.members[1].receive(3, wire.Message{Kind: wire.KindProgress, Payload: &wire.Payload{Marks: []wire.Mark{{Source: 0, Delivered: 1 << 40}}}})
		w.members[0].broadcast("live")
		w.run(time.Second)
	}
	if recoveries := w.sent[wire.KindRecoverEcho] + w.sent[wire.KindRecoverNone]; recoveries > 0 {
		t.Errorf("%d RECOVERs", recoveries)
	}
}

// losesBody has member 0 sign a batch, of which some get the NOTIFY and one more
// the header alone, and then lose its disk.
func (w *world) losesBody(batch *wire.Batch, notified ...wire.MemberID) *member {
	source := w.members[0]
	w.allow = func(_, to *member, m wire.Message) bool {
		if m.Kind == wire.KindNotify && to.id == 1 {
			w.bag = append(w.bag, envelope{source, to, wire.WithHeader(wire.KindHeader, m.Header)})
		}
		return m.Kind == wire.KindNotify && slices.Contains(notified, to.id)
	}
	source.engine.Propose(batch)
	source.flush()
	w.drain()
	w.allow = nil
	source.replace(nil, true)
	source.restart()
	source.broadcast("new")
	return source
}

func batchOf(text string) *wire.Batch {
	batch := new(wire.Batch)
	batch.Add("", []byte(text))
	return batch
}

func TestALostBodyBlocksItsSourceOnlyIfNobodyHasIt(t *testing.T) {
	forEachRuleSet(t, func(t *testing.T, w *world) {
		w.losesBody(batchOf("held"), 3)
		w.run(20 * time.Second)
		w.expect(0, []string{"held", "new"})
	})
	forEachRuleSet(t, func(t *testing.T, w *world) {
		w.losesBody(new(wire.Batch))
		w.run(20 * time.Second)
		w.expect(0, []string{"new"})
	})
	forEachRuleSet(t, func(t *testing.T, w *world) {
		source := w.losesBody(batchOf("lost"))
		if w.run(20 * time.Second); !source.engine.Status().Blocked || len(source.outbox) == 0 {
			t.Fatalf("it has signed more, or does not say that it is blocked: %+v", source.engine.Status())
		}
		for _, text := range []string{"other", "lost"} {
			if _, _, same := source.engine.Unblock(batchOf(text)); same != (text == "lost") {
				t.Errorf("%q unblocks it: %v", text, same)
			}
		}
		w.run(10 * time.Second)
		if w.expect(0, []string{"lost", "new"}); source.engine.Status().Blocked {
			t.Error("it is still blocked")
		}
	})
}

// losingBodies is a store whose disk has damaged the bodies that it held at the start.
type losingBodies struct {
	*kv.Memory
	lost *kv.Memory
}

func (l losingBodies) Get(key []byte) ([]byte, bool, error) {
	_, held, _ := l.Memory.Get(key)
	if _, lost, _ := l.lost.Get(key); lost && held && key[0] == 'b' {
		l.lost.Apply([]kv.Write{{Key: key, Delete: true}}) // the engine must not read it again before it writes it
		return nil, false, kv.ErrLost
	}
	return l.Memory.Get(key)
}

func TestADamagedBodyOfAnOpenInstanceIsFetchedAnew(t *testing.T) {
	forEachRuleSet(t, func(t *testing.T, w *world) {
		w.allow = func(_, _ *member, m wire.Message) bool { return m.Kind == wire.KindNotify }
		w.members[0].broadcast("open")
		w.drain()
		w.allow = nil
		for _, m := range w.members[:2] {
			var err error
			config := Config{Cluster: w.cluster, Self: m.id, Key: w.keys[m.id], Store: losingBodies{m.store, m.store.Clone()}}
			if m.engine, err = New(config, w.now); err != nil {
				t.Fatal(err)
			}
			m.flush()
		}
		w.run(20 * time.Second)
		w.expect(0, []string{"open"})
	})
}

func TestALeaversLastWordBacksNoSource(t *testing.T) {
	inEachMode(t, 1, func(t *testing.T, w *world) {
		source := w.members[1]
		source.broadcast("old")
		w.drain()
		source.submit(w.signed(func(c *cluster.Change) {
			c.Add, c.Remove = []cluster.Card{cardOf("new", "new")}, []cluster.Removal{{Name: cluster.DefaultName(0), Heir: "new"}}
		}))
		w.awaitEpoch(1)
		// With the source itself, those who still hold its message are one short of a quorum.
		e := source.engine
		holds := []wire.Mark{{Source: source.id, Delivered: e.log.Delivered(source.id)}}
		e.noteBacking(0, holds)
		for i, peer := range e.cluster.Roll()[1:] {
			if e.noteBacking(peer, nil); i < e.rules.Quorum()-2 {
				e.noteBacking(peer, holds)
			}
		}
		if e.seekBacking(); !e.Status().Unbacked {
			t.Error("a member that has left makes up its quorum")
		}
	})
}
