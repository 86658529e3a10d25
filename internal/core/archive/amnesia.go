package archive

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Amnesia is the operator's word that a store is empty or an old copy, and so has
// forgotten what its member did.
type Amnesia struct {
	// Wait is how long the member waits for all its peers, once a quorum has
	// answered, before it signs again.
	Wait time.Duration
}

// Write is the write that marks a store.
func (a Amnesia) Write() kv.Write {
	return kv.Write{Key: []byte{amnesiaPrefix}, Value: binary.AppendUvarint(nil, uint64(a.Wait))}
}

// FindAmnesia returns a store's mark, if it has one.
func FindAmnesia(j *kv.Journal) (_ Amnesia, found bool) {
	encoded, found := j.Get([]byte{amnesiaPrefix})
	return Amnesia{Wait: time.Duration(min(wire.NewDecoder(encoded).Uvarint(), math.MaxInt64/4))}, found
}

// ClearAmnesia drops the mark.
func ClearAmnesia(j *kv.Journal) { j.Delete([]byte{amnesiaPrefix}) }

// CursorBase is what a member adds to a place in its log to give users a cursor.
// A log that is built anew has another order, and so needs other cursors.
type CursorBase uint64

// UndrawnBase asks the next start to draw a base.
const UndrawnBase CursorBase = math.MaxUint64

// Write is the write that stores the base.
func (b CursorBase) Write() kv.Write {
	return kv.Write{Key: []byte{basePrefix}, Value: binary.AppendUvarint(nil, uint64(b))}
}

// FindCursorBase returns zero for a store that has never been replaced.
func FindCursorBase(r kv.Reader) (CursorBase, error) {
	encoded, _, err := r.Get([]byte{basePrefix})
	return CursorBase(wire.NewDecoder(encoded).Uvarint()), err
}
