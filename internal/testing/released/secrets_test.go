package released

import (
	"encoding/binary"
	"errors"
	"path/filepath"
	"testing"

	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/store"
	"github.com/witnesscast/witnesscast/internal/testing/proctest"
)

// With their source down, secrets open only from the shares that the release stored.
func TestPendingSecretsOfAnAbsentMemberOpen(t *testing.T) {
	const absent, stepsInARun = 5, 40
	t.Parallel()
	root := t.TempDir()
	unpack(t, filepath.Join("testdata", "wbb.zip"), root)
	if pendingSecrets(t, root, absent) == 0 {
		t.Fatal("the fixture has no pending secret of the absent member")
	}
	proctest.Eventually(t, "they are all open", func() bool {
		members, stop, err := Start(root, 0, 1, 2, 3, 4)
		if err != nil {
			t.Fatal(err)
		}
		enough := members[0].Status().HistorySteps + stepsInARun
		for _, m := range members {
			proctest.Eventually(t, m.Name()+" moves its witnesses", func() bool { return m.Status().HistorySteps >= enough })
			wantNoBlame(t, m)
		}
		if err := stop(); err != nil {
			t.Fatal(err)
		}
		return pendingSecrets(t, root, absent) == 0
	})
}

// pendingSecrets counts a source's entries in those of m0's tables, as
// core/beacon/records.go names them, that list a secret until it is open and applied.
func pendingSecrets(t *testing.T, root string, source uint16) (count int) {
	const idBytes = 10 // the source and the instance end each key
	h := must(home.Load(filepath.Join(root, "m0")))
	s := must(store.Open(h.StoreDir(), h.Owner(), store.Options{}))
	var err error
	for _, table := range []byte("uhqv") {
		err = errors.Join(err, s.Scan([]byte{'B', table}, []byte{'B', table + 1}, func(key, _ []byte) bool {
			if binary.BigEndian.Uint16(key[len(key)-idBytes:]) == source {
				count++
			}
			return true
		}))
	}
	if err := errors.Join(err, s.Close()); err != nil {
		t.Fatal(err)
	}
	return count
}
