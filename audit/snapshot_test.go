package audit

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

// cut has some members read all that was sent, each in its own order, and returns the
// state on which they must agree. All but the first then prune, and the last loads.
func (w *world) cut(t *testing.T, members []*member) (agreed []byte) {
	t.Helper()
	for _, m := range members {
		for left := w.random.Perm(len(w.members)); len(left) > 0; {
			if at := w.random.IntN(len(left)); !m.receive(left[at]) {
				left = slices.Delete(left, at, at+1)
			}
		}
	}
	w.epoch++
	for i, m := range members {
		var state bytes.Buffer
		if !m.pass(w.epoch, w.rules, true) {
			t.Fatalf("m%d cannot seal cut %d: %v", m.self, w.epoch, m.journal.Err())
		}
		m.save()
		if check(t, m.writeState(&state)); i == 0 {
			agreed = state.Bytes()
			continue
		} else if !bytes.Equal(state.Bytes(), agreed) {
			t.Fatalf("m%d differs at cut %d", m.self, w.epoch)
		}
		if i == len(members)-1 {
			into := &derived.Bulk{Apply: func(writes []kv.Write) error { m.disk.Apply(writes); return nil }}
			check(t, loadState(&state, w.epoch, w.rules, m.self, into))
		}
		m.open(m.self)
		get, floor := m.get, slices.Clone(m.read)
		m.get = func(source wire.MemberID, seq uint64) ([]byte, error) {
			if seq <= uint64(floor[source]) {
				return nil, witnesscast.ErrPruned
			}
			return get(source, seq)
		}
	}
	return agreed
}

// A cut falls between a cheat and its proof, when only some members know of it.
func TestSnapshotsAreEqualAroundEveryCheat(t *testing.T) {
	for i, name := range slices.Sorted(maps.Keys(cheats)) {
		w := newWorld(5, 2, uint64(i))
		culprit, correct := w.members[0], w.members[1:]
		culprit.write("m3 hello")
		w.members[1].write("m0 hello")
		w.cut(t, correct)
		culprit.receive(1)
		culprit.post(cheats[name].play(culprit.author, culprit.nextLetters(nil, nil)[0]).encode())
		w.cut(t, correct)
		for _, m := range correct {
			if a, found := m.unspread(); found {
				m.post(m.encodeAccusation(a, m))
			}
		}
		culprit.post(culprit.sent[0].data)
		w.cut(t, correct)
		w.settle(1)
		w.cut(t, correct)
		for _, m := range correct {
			if v, _ := m.verdict(0); v.Fault != cheats[name].want || !m.charged[0] || len(m.exposed) != 1 {
				t.Errorf("%s: m%d has %v", name, m.self, v.Exposure)
			}
		}
	}
}

func TestPrunedLogsLoseNoLetterAndStayLevel(t *testing.T) {
	// The ballast makes segments light, so they need what came before a cut.
	w := newWorldOf(fragileSpec(2*smallCheckpoint), 4, 2, 1)
	inputs, sizes := 0, []int{}
	for range 3 * recentHeads {
		for _, m := range w.members {
			m.write(fmt.Sprintf("m%d hello", w.random.IntN(4)))
			inputs += 2
		}
		sizes = append(sizes, len(w.cut(t, w.members)))
	}
	w.settle(0)
	for _, m := range w.members {
		if len(m.exposed)+len(m.debts) > 0 {
			t.Errorf("m%d has exposed %v, and sees the debts %v", m.self, m.exposed, m.debts)
		}
		inputs -= m.author.machine.(*fragile).count
	}
	if inputs != 0 {
		t.Errorf("%d inputs were lost", inputs)
	}
	if early, late := sizes[recentHeads+4], sizes[len(sizes)-1]; late > early*5/4 {
		t.Errorf("the state grew from %d bytes to %d", early, late)
	}
	if pruner := w.members[1].streams[0]; pruner.segments-pruner.dropped > recentHeads+4 || w.members[0].streams[0].dropped > 0 {
		t.Errorf("a member that prunes has %+v", pruner)
	}
}
