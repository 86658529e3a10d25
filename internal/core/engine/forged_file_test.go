package engine

import (
	"errors"
	"slices"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Each file names the true past, and has other keys or parameters than that leads to.
func TestAForgedClusterFileOverrulesNoCertificate(t *testing.T) {
	w := newPruningWorld(t, "bracha", nil)
	founding, m := w.cluster, w.members[0]
	m.submit(w.signed(widen))
	w.awaitEpoch(1)
	changed, inFirst := m.engine.Membership().Chain.Certified(w.latest()), m.store.Clone()
	m.submit(w.signed(nil))
	w.awaitEpoch(2)
	checkpoint := w.latest()
	answer := func(body []byte) *wire.Message {
		return &wire.Message{Kind: wire.KindCertificate, Payload: &wire.Payload{Body: body}}
	}

	for name, test := range map[string]struct {
		file   *cluster.Cluster
		store  *kv.Memory
		answer *wire.Message
	}{
		"with the true certificate":    {changed, new(kv.Memory), nil},
		"a peer sends the certificate": {changed.WithOpening(nil), new(kv.Memory), answer(changed.Opening())},
		"a checkpoint past the store":  {checkpoint, inFirst, nil},
		"a peer sends the base":        {checkpoint, new(kv.Memory), answer(wire.AppendBytes(nil, changed.Append(nil)))},
	} {
		for forgery, edit := range map[string]func(*cluster.Spec){
			"":          func(*cluster.Spec) {},
			"key":       func(s *cluster.Spec) { s.Members[1].Key = keyCalled("thief").Public() },
			"parameter": func(s *cluster.Spec) { s.Faults = 0 },
		} {
			spec := test.file.Spec
			spec.Members = slices.Clone(spec.Members)
			edit(&spec)
			file, err := cluster.New(spec)
			if err != nil || file.ID() != founding.ID() {
				t.Fatal(err)
			}
			e, err := New(Config{Cluster: file.WithOpening(test.file.Opening()), Key: m.key, Store: test.store}, w.now)
			if err == nil && test.answer != nil {
				for _, message := range []wire.Message{m.engine.standing(), *test.answer} {
					checked, _ := e.checker.Check(2, 0, message)
					e.Receive(checked)
					_, err = e.Flush()
				}
			}
			if (forgery == "" && err != nil) || (forgery != "" && !errors.Is(err, archive.ErrOtherHistory)) {
				t.Errorf("%s, forged %q: got %v", name, forgery, err)
			}
		}
	}
}

func TestAPeerHasFewFalseBasesChecked(t *testing.T) {
	w := newPruningWorld(t, "bracha", nil)
	founding, m := w.cluster, w.members[0]
	m.submit(w.signed(nil))
	w.awaitEpoch(1)
	m.file, m.store = w.latest(), new(kv.Memory)
	m.boot(false)
	offer := func(from wire.MemberID, base *cluster.Cluster) (taken bool) {
		m.receive(from, wire.Message{Kind: wire.KindCertificate, Payload: &wire.Payload{Body: wire.AppendBytes(nil, base.Append(nil))}})
		return m.engine.Membership().Chain != nil
	}
	for range maxWrongBases {
		offer(3, m.file)
	}
	if offer(3, founding) {
		t.Fatal("its bases are checked without end")
	}
	// It may only have been late, so it is heard once it is asked.
	if m.receive(3, w.members[3].engine.standing()); !offer(3, founding) {
		t.Error("its answer was not taken")
	}
}
