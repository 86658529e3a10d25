package kv

import (
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestJournalOverMemoryActsAsAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	randomKey := func() []byte { return []byte{"ab\xff"[random.IntN(3)], byte(random.IntN(6))}[:1+random.IntN(2)] }
	store, model := new(Memory), map[string]string{}
	journal := NewJournal(store)
	for step := range 20_000 {
		switch key := randomKey(); random.IntN(7) {
		case 0, 1:
			journal.Set(key, []byte{byte(step)})
			model[string(key)] = string([]byte{byte(step)})
		case 2:
			journal.Delete(key)
			delete(model, string(key))
		case 3:
			want, wanted := model[string(key)]
			if got, found := journal.Get(key); found != wanted || string(got) != want {
				t.Fatalf("step %d: Get(%q) = %q, %v", step, key, got, found)
			}
		case 4:
			checkScan(t, journal, model, key, PrefixEnd(randomKey()), 1+random.IntN(12))
		case 5:
			writes, _ := journal.Take(nil)
			store.Apply(writes)
		case 6:
			end := randomKey()
			journal.DeleteRange(key, end)
			maps.DeleteFunc(model, func(k, _ string) bool { return string(key) <= k && k < string(end) })
		}
	}
}

func checkScan(t *testing.T, journal *Journal, model map[string]string, from, to []byte, limit int) {
	var got, want []string
	journal.Scan(from, to, func(key, value []byte) bool {
		got = append(got, string(key)+string(value))
		return len(got) < limit
	})
	for _, key := range slices.Sorted(maps.Keys(model)) {
		if key >= string(from) && (to == nil || key < string(to)) && len(want) < limit {
			want = append(want, key+model[key])
		}
	}
	if !slices.Equal(got, want) {
		t.Fatalf("Scan(%q, %q) = %q, want %q", from, to, got, want)
	}
}

type brokenReader struct{ Reader }

var errBroken = errors.New("broken")

func (brokenReader) Get([]byte) ([]byte, bool, error) { return nil, false, errBroken }

func TestFailedReadRefusesTheStep(t *testing.T) {
	journal := NewJournal(brokenReader{})
	journal.Get([]byte("a"))
	journal.Set([]byte("a"), nil)
	if writes, err := journal.Take(nil); !errors.Is(err, errBroken) || writes != nil {
		t.Errorf("Take gave %v, %v", writes, err)
	}
}
