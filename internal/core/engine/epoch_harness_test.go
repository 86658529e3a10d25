package engine

import (
	"crypto/sha256"
	"slices"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// inEachMode runs a test under Bracha's protocol, one round, and witnesses.
func inEachMode(t *testing.T, seeds uint64, test func(t *testing.T, w *world)) {
	for _, mode := range []string{"bracha", "auto", "wbb"} {
		for seed := range seeds {
			t.Run(mode, func(t *testing.T) {
				t.Logf("seed %d", seed)
				test(t, newWorld(t, 4, paramsFor(t, 4, 1, mode), seed))
			})
		}
	}
}

func keyCalled(name string) *identity.PrivateKey {
	return identity.KeyFromSeed(sha256.Sum256([]byte(name)))
}

func cardOf(name, keyName string) cluster.Card {
	return cluster.Card{Name: name, Key: keyCalled(keyName).Public()}
}

// latest is the newest epoch that any running member knows.
func (w *world) latest() *cluster.Cluster {
	c := w.cluster
	for _, m := range w.members {
		if m.engine != nil && m.engine.Membership().Latest.Epoch > c.Epoch {
			c = m.engine.Membership().Latest
		}
	}
	return c
}

// signed is a change to the latest epoch that all its members have signed. With no
// edit it is a checkpoint.
func (w *world) signed(edit func(*cluster.Change)) cluster.Change {
	w.t.Helper()
	c := w.latest()
	change := c.NewCheckpoint()
	if edit != nil {
		change = c.NewChange()
		edit(&change)
	}
	for _, m := range w.members {
		if c.Holds(m.id, m.key.Public()) {
			if err := change.Sign(c, m.key); err != nil {
				w.t.Fatal(err)
			}
		}
	}
	return change
}

func widen(change *cluster.Change) { change.Params.Window++ }

func (m *member) submit(change cluster.Change) {
	m.world.t.Helper()
	if err := m.engine.Submit(change); err != nil {
		m.world.t.Fatal(err)
	}
	m.flush()
}

// arrive starts the holder of a new key on an empty store, with the latest cluster file.
func (w *world) arrive(keyName string) *member {
	w.t.Helper()
	key := keyCalled(keyName)
	id, found := w.latest().IndexOfKey(key.Public())
	if !found {
		w.t.Fatalf("%s is no member", keyName)
	}
	m := w.add(id, w.latest(), key)
	m.restart()
	return m
}

// runs reports whether a member is correct, up, and not on its way out.
func (m *member) runs() bool { return m.engine != nil && !m.faulty && !m.engine.Membership().Leaving }

// awaitEpoch lets time pass until all who run are in an epoch, and returns how much.
// They must have come there through the same cuts, and have the same behind each.
func (w *world) awaitEpoch(epoch wire.Epoch) (took time.Duration) {
	w.t.Helper()
	const step = 20 * time.Millisecond
	lags := func(m *member) bool { return m.runs() && m.engine.Status().Epoch < epoch }
	for w.drain(); slices.ContainsFunc(w.members, lags); w.drain() {
		if took += step; took > 2*time.Minute {
			for _, m := range w.members {
				if m.engine != nil {
					w.t.Logf("m%d is in epoch %d: %s", m.id, m.engine.Status().Epoch, m.engine.Status().Closing)
				}
			}
			w.t.Fatalf("epoch %d does not come", epoch)
		}
		w.tick(step)
	}
	first := w.members[slices.IndexFunc(w.members, (*member).runs)].engine.Membership()
	for _, m := range w.members {
		if ours := m.engine; m.runs() && (ours.Membership().Current.EpochID() != first.Current.EpochID() || !slices.Equal(ours.Membership().Starts, first.Starts)) {
			w.t.Fatalf("m%d is in epoch %d after %v, and another in %d after %v", m.id, ours.Status().Epoch, ours.Membership().Starts, first.Current.Epoch, first.Starts)
		}
	}
	if first.Current.Epoch != epoch {
		w.t.Fatalf("the members are in epoch %d; want %d", first.Current.Epoch, epoch)
	}
	return took
}

// stopLeavers stops those who have left, and returns how many there were.
func (w *world) stopLeavers() (count int) {
	for _, m := range w.members {
		if m.engine != nil && m.engine.Membership().Left {
			m.engine, count = nil, count+1
		}
	}
	return count
}

// expectTidy checks that no closed epoch has left anything in a store but its log.
func (w *world) expectTidy() {
	w.t.Helper()
	for _, m := range w.members {
		if !m.runs() {
			continue
		}
		counts := map[byte]uint64{}
		_ = m.store.Scan(nil, nil, func(key, _ []byte) bool {
			if !slices.Equal(key, archive.DismissedNote.Key()) {
				counts[key[0]]++
			}
			return true
		})
		if counts['o']+counts['h']+counts['d']+counts['q'] > 0 || counts['b'] != counts['i'] {
			w.t.Errorf("m%d has %d bodies for %d instances, %d open, %d held, %d dropped and %d notes", m.id, counts['b'], counts['i'], counts['o'], counts['h'], counts['d'], counts['q'])
		}
	}
}
