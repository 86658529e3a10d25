package engine

import (
	"encoding/hex"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

func storedWorld(t *testing.T) *world {
	return newWorldAt(t, 1, 2, cluster.Params{
		Protocol: cluster.WBB, Window: 8, SecretInterval: time.Second, RevealDelay: 2,
		Witnesses: witness.Params{Rule: witness.Nearest, W: 1, V: 2, K: 1, Dims: 4, Side: 31, Lanes: 256, Histories: 1},
	}, 1)
}

// The file holds every key and value of two members, in version 1 of the store,
// cut off with secrets pending and one broadcast open. It must never be remade.
func TestVersion1StoreOpensWhole(t *testing.T) {
	dump, err := os.ReadFile("testdata/store-v1.txt")
	if err != nil {
		t.Fatal(err)
	}
	w := storedWorld(t)
	for line := range strings.Lines(string(dump)) {
		fields := strings.Split(strings.TrimSpace(line), ",")
		key, _ := hex.DecodeString(fields[1])
		value, _ := hex.DecodeString(fields[2])
		w.members[fields[0][0]-'0'].store.Apply([]kv.Write{{Key: key, Value: value}})
	}
	w.now = w.now.Add(time.Minute)
	for _, m := range w.members {
		if m.restart(); m.engine.Status().Beacon.Steps != 4 {
			t.Errorf("m%d's walk has %d steps", m.id, m.engine.Status().Beacon.Steps)
		}
	}
	w.members[0].broadcast("new")
	w.run(10 * time.Second)
	w.expect(0, []string{"delivered", "open", "new"})
	if a, b := w.members[0].engine.Status().Beacon, w.members[1].engine.Status().Beacon; a.Steps < 20 || !slices.Equal(a.Witnesses, b.Witnesses) {
		t.Errorf("the walks went on to %+v and %+v", a, b)
	}
}
