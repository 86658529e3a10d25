package engine

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const testRetention = 8 << 10

func newPruningWorld(t *testing.T, mode string, edit func(*cluster.Params)) *world {
	params := paramsFor(t, 4, 1, mode)
	if params.RetainBytes = testRetention; edit != nil {
		edit(&params)
	}
	return newWorld(t, 4, params, 1)
}

// fill has some members send in turn, until the first has pruned up to an epoch.
func (w *world) fill(floor wire.Epoch, senders ...int) {
	w.t.Helper()
	for sent := 0; w.members[senders[0]].engine.Status().Retention.Floor < floor; sent++ {
		if sent > 1000 {
			w.t.Fatalf("nothing is pruned: %+v", w.members[senders[0]].engine.Status())
		}
		w.members[senders[sent%len(senders)]].broadcast(strings.Repeat("x", testRetention/sharesKept))
		w.run(200 * time.Millisecond)
	}
}

func (m *member) records(prefix string) (count int) {
	_ = m.store.Scan([]byte(prefix), kv.PrefixEnd([]byte(prefix)), func(_, _ []byte) bool { count++; return true })
	return count
}

func TestFaultyMemberForcesNoCheckpoint(t *testing.T) {
	w := newPruningWorld(t, "bracha", nil)
	faulty := w.members[3]
	faulty.faulty = true
	w.allow = func(_, _ *member, m wire.Message) bool { return !m.Kind.IsVote() || m.Source != faulty.id }
	faulty.broadcast(strings.Repeat("never delivered", testRetention))
	change := w.signed(nil)
	faulty.Send(Send{Message: snapshot.Frame(&snapshot.Checkpoint{Signature: change.Signatures[3].Signature})})
	w.run(time.Second)
	if latest := w.latest().Epoch; latest > 0 || w.sent[wire.KindRetention] != 3 {
		t.Errorf("%d epochs have ended, after %d signatures were sent", latest, w.sent[wire.KindRetention])
	}
}

func TestAgePrunesAnIdleClusterAndThenRests(t *testing.T) {
	w := newPruningWorld(t, "bracha", func(p *cluster.Params) { p.RetainBytes, p.RetainAge = 0, 8*time.Second })
	w.members[0].broadcast("old")
	w.run(8 * time.Second)
	w.expect(0, []string{"old"})
	w.run(12 * time.Second)
	for _, m := range w.members {
		if status := m.engine.Status(); status.Retention.Pruned != 1 || status.Epoch != 1 || m.records("b") > 0 {
			t.Errorf("m%d is in epoch %d, with %d bodies, at %+v", m.id, status.Epoch, m.records("b"), status.Retention)
		}
	}
}

func TestEveryKindOfRecordStaysLevel(t *testing.T) {
	w := newPruningWorld(t, "wbb", func(p *cluster.Params) { p.SecretInterval, p.RevealDelay = 0, 8 })
	m := w.members[0]
	m.store.Apply([]kv.Write{archive.Retry{Number: 1}.Write(wire.Digest{1})})
	count := func() (counts []int) {
		for _, prefix := range []string{"b", "i", "l", "e", "x", "t", "B", "S"} {
			counts = append(counts, m.records(prefix))
		}
		return counts
	}
	w.fill(24, 0, 1, 2, 3)
	early := count()
	w.fill(48, 0, 1, 2, 3)
	for i, late := range count() {
		if late > early[i]+early[i]/4+4 || m.records("k") > 0 {
			t.Fatalf("the counts of records went from %v to %v, and %d retry keys are left", early, count(), m.records("k"))
		}
	}
	if m.engine.Status().Beacon.Steps < 24 {
		t.Errorf("the walk has taken only %d steps", m.engine.Status().Beacon.Steps)
	}
}

func TestJumpKeepsEvidenceAndAnswersForOwnBatches(t *testing.T) {
	w := newPruningWorld(t, "bracha", nil)
	laggard := w.members[3]
	w.allow = func(_, to *member, _ wire.Message) bool { return to != laggard }
	laggard.broadcast("delivered in its absence")
	w.drain()
	w.fill(1, 0)
	w.members[2].faulty = true
	for _, text := range []string{"one", "other"} {
		header, _ := Sign(w.latest(), w.keys[2], wire.Header{Source: 2, Number: 1}, []byte(text))
		m := wire.WithHeader(wire.KindHeader, header)
		m.Epoch = w.latest().Epoch
		w.members[0].receive(2, m)
	}
	w.fill(w.latest().Epoch+2, 0)

	var overtaken []Delivery
	laggard.onStep = func(step *Step) { overtaken = append(overtaken, step.Overtaken...) }
	w.allow = nil
	w.run(4 * time.Second)
	if len(overtaken) != 1 || overtaken[0].FirstSeq != 1 || overtaken[0].Proposed != laggard.proposed[1] {
		t.Errorf("it reports %+v", overtaken)
	}
	if status := laggard.engine.Status(); status.Retention.Floor == 0 || status.Behind || !slices.Equal(status.Beacon.Convicted, Only(2)) {
		t.Errorf("it stands at %+v", status)
	}
}

func TestFetchGoesOnAfterARestartFromSeveralPeers(t *testing.T) {
	const name, chunks = "app", 6
	state := bytes.Repeat([]byte("8 bytes "), (snapshot.ChunkBytes(chunks+1)-snapshot.ChunkBytes(1))/8)
	w := newPruningWorld(t, "bracha", nil)
	w.fill(1, 0)
	for _, m := range w.members {
		if err := m.engine.Register(name); err != nil {
			t.Fatal(err)
		}
		if m.id < 3 {
			writer := snapshot.NewWriter(name, w.latest().Epoch, func(chunk kv.Write) error { m.store.Apply([]kv.Write{chunk}); return nil })
			_, _ = writer.Write(state)
			part, _ := writer.Finish()
			m.engine.Hold(part)
		}
		m.flush()
	}
	w.drain()

	taker, limit, served, servers := w.members[3], 4, map[int]int{}, map[wire.MemberID]bool{}
	w.allow = func(from, _ *member, m wire.Message) bool {
		if m.Kind != wire.KindRetention {
			return true
		}
		decoded, _ := snapshot.Decode(m.Body)
		chunk, is := decoded.(*snapshot.Chunk)
		if is && chunk.Number <= limit {
			served[chunk.Number]++
			servers[from.id] = true
		}
		return !is || chunk.Number <= limit
	}
	taker.engine.Want(name)
	w.run(time.Second)
	if fetch := taker.engine.Status().Retention.Fetching; len(fetch) != 1 || fetch[0].Bytes != 15<<10 || fetch[0].Total != uint64(len(state)) {
		t.Fatalf("it shows %+v", fetch)
	}
	expectSeekers := func(want ...wire.MemberID) {
		t.Helper()
		for _, m := range w.members {
			if got := m.engine.Status().Retention.Seekers; !slices.Equal(got, want) {
				t.Errorf("m%d takes %v to lack a state, not %v", m.id, got, want)
			}
		}
	}
	expectSeekers(taker.id)
	limit = chunks
	taker.restart()
	taker.engine.Want(name)
	w.run(time.Second)
	if part := taker.engine.State(name); part == nil || part.Chunks() != chunks || len(servers) < 2 {
		t.Fatalf("it has %+v from %v", part, servers)
	}
	for number, times := range served {
		if times != 1 {
			t.Errorf("chunk %d was sent %d times", number, times)
		}
	}
	w.run(2 * time.Second)
	expectSeekers()
}
