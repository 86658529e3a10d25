package engine

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// save has a member hold an application's state at its last cut.
func (m *member) save(name string, state []byte) *snapshot.Part {
	return m.saveAt(name, m.engine.Status().Epoch, state)
}

func (m *member) saveAt(name string, epoch wire.Epoch, state []byte) *snapshot.Part {
	m.register(name)
	writer := snapshot.NewWriter(name, epoch, func(chunk kv.Write) error { m.store.Apply([]kv.Write{chunk}); return nil })
	_, _ = writer.Write(state)
	part, _ := writer.Finish()
	m.engine.Hold(part)
	m.flush()
	return part
}

func retentionIn(m wire.Message) snapshot.Message {
	if m.Kind != wire.KindRetention {
		return nil
	}
	decoded, _ := snapshot.Decode(m.Body)
	return decoded
}

// With two correct members behind, too few say that the log is pruned to settle it at once.
func TestATrickleOfPrunedHistoryHoldsNoLaggard(t *testing.T) {
	params := paramsFor(t, 7, 2, "bracha")
	params.RetainBytes = 8 * testRetention
	w := newWorld(t, 7, params, 1)
	laggards := w.members[5:]
	for _, m := range w.members[3:5] {
		m.faulty, m.engine.retention.keepAll = true, true
	}
	w.allow = func(_, to *member, _ wire.Message) bool { return !slices.Contains(laggards, to) }
	w.members[0].broadcast(texts("old", 60)...)
	w.fill(2, 0)

	began := w.now
	w.allow = func(_, to *member, m wire.Message) bool {
		return !slices.Contains(laggards, to) || m.Kind != wire.KindBody || m.Epoch > 0
	}
	for laggards[0].engine.Status().Retention.Floor == 0 {
		if w.now.Sub(began) > 30*time.Second {
			t.Fatalf("it still waits, with %d instances", laggards[0].engine.Status().Instances)
		}
		quiet := w.allow
		w.allow = nil
		for _, m := range laggards {
			next := wire.Message{Kind: wire.KindAskRange, Number: m.engine.log.Delivered(0) + 1, Payload: &wire.Payload{Count: 1}}
			w.members[3].Serve(Request{Peer: m.id, Message: next, Server: archive.NewServer(3, 2), Durable: next.Number})
		}
		w.allow = quiet
		w.run(time.Second)
	}
}

func TestATakerBelievesNoOtherTakerThatThereIsNoEvidence(t *testing.T) {
	params := paramsFor(t, 7, 2, "bracha")
	params.RetainBytes = testRetention
	w := newWorld(t, 7, params, 1)
	laggards := w.members[5:]
	w.allow = func(_, to *member, _ wire.Message) bool { return !slices.Contains(laggards, to) }
	w.members[3].faulty, w.members[4].faulty = true, true
	for _, text := range []string{"one", "other"} {
		header, _ := Sign(w.cluster, w.keys[4], wire.Header{Source: 4, Number: 1}, []byte(text))
		w.members[0].receive(4, wire.WithHeader(wire.KindHeader, header))
	}
	w.fill(3, 0)

	// The faulty deny that there is any, and the answers of those who have it are late.
	w.allow = func(from, to *member, m wire.Message) bool {
		if _, asks := retentionIn(m).(*snapshot.AskEvidence); asks && !slices.Contains(laggards, to) {
			if to.faulty {
				w.bag = append(w.bag, envelope{to, from, snapshot.Frame(&snapshot.Evidence{})})
			}
			return false
		}
		return true
	}
	w.run(20 * time.Second)
	w.allow = nil
	w.run(2 * time.Minute)
	for _, m := range laggards {
		if status := m.engine.Status(); status.Retention.Floor == 0 || !slices.Equal(status.Beacon.Convicted, Only(4)) {
			t.Errorf("m%d is at floor %d, and has convicted %v", m.id, status.Retention.Floor, status.Beacon.Convicted)
		}
	}
}

func TestNoPeerSavesUpItsRationOfSnapshots(t *testing.T) {
	const name, size = "app", 1 << 20
	w := newPruningWorld(t, "bracha", nil)
	server, state := w.members[0], bytes.Repeat([]byte{1}, size)
	var part *snapshot.Part
	for epoch := range wire.Epoch(12) {
		server.submit(w.signed(nil))
		w.awaitEpoch(epoch + 1)
		w.members[1].save(name, state)
		part = server.save(name, state)
		w.drain()
	}
	drawn := 0
	w.allow = func(_, _ *member, m wire.Message) bool {
		if chunk, is := retentionIn(m).(*snapshot.Chunk); is {
			drawn += len(chunk.Data)
		}
		return false
	}
	for range 10 {
		for range 50 {
			server.receive(3, snapshot.Frame(&snapshot.AskChunk{Label: part.Label, Number: part.Chunks() - 1}))
		}
		w.tick(time.Second)
	}
	if drawn < 2*size || drawn > 6*size {
		t.Errorf("one peer drew %d times the snapshot in ten seconds", drawn/size)
	}
}

// Keys that were replaced may have been stolen, on top of the f faulty members.
func TestAFetchEndsWhenItsVouchersKeysAreReplaced(t *testing.T) {
	const name = "app"
	w := newPruningWorld(t, "bracha", nil)
	w.fill(1, 0)
	taker := w.members[3]
	for _, m := range w.members[1:3] {
		m.save(name, []byte("forged"))
	}
	w.drain()
	w.allow = func(_, _ *member, m wire.Message) bool {
		chunk, is := retentionIn(m).(*snapshot.Chunk)
		return !is || chunk.Number == 0
	}
	if err := taker.engine.Register(name); err != nil {
		t.Fatal(err)
	}
	taker.engine.Want(name)
	w.run(time.Second)
	epoch := w.latest().Epoch
	w.members[0].submit(w.signed(func(c *cluster.Change) {
		c.Add, c.Remove = []cluster.Card{cardOf("new", "new")}, []cluster.Removal{{Name: cluster.DefaultName(2), Heir: "new"}}
	}))
	w.awaitEpoch(epoch + 1)
	w.allow = nil
	if w.run(10 * time.Second); taker.engine.State(name) != nil {
		t.Error("it has taken, and signed for, a state that one present member vouches for")
	}
}

// m3 asks for the index of every state, a few bytes each, to keep them all on the disk.
func TestOnePeerPinsFewSupersededStates(t *testing.T) {
	const name, cuts = "app", 40
	for _, keepAll := range []bool{false, true} {
		w := newPruningWorld(t, "bracha", nil)
		server := w.members[0]
		server.engine.retention.keepAll = keepAll
		var labels []snapshot.Label
		w.passCuts(cuts, func(wire.Epoch) {
			labels = append(labels, server.save(name, []byte("state")).Label)
			for _, m := range w.members[1:] {
				m.save(name, []byte("state"))
			}
			for _, label := range labels {
				server.receive(3, snapshot.Frame(&snapshot.AskChunk{Label: label}))
			}
		})
		held := 0
		for _, p := range server.engine.retention.shelf.Parts {
			if p.Name == name {
				held++
			}
		}
		if held > 3 {
			t.Errorf("with keep_all = %v it holds %d states of %d cuts", keepAll, held, cuts)
		}
	}
}
