package archive

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// recordBytes is about what a store adds to a key and its value.
const recordBytes = 16

// Era is an epoch as one member has lived it: what retention goes by.
type Era struct {
	Epoch wire.Epoch
	Began time.Time
	// Bytes is the Weight of what was written in it.
	Bytes uint64
}

// Weight is the room that the writes take until they are pruned.
func Weight(writes []kv.Write) (bytes uint64) {
	for _, write := range writes {
		switch write.Key[0] {
		case bodyPrefix, instancePrefix, logPrefix, retryPrefix:
			if !write.Delete {
				bytes += uint64(recordBytes + len(write.Key) + len(write.Value))
			}
		}
	}
	return bytes
}

// PutEra stores an era, or replaces it.
func PutEra(j *kv.Journal, era Era) {
	j.Set(epochKey(eraPrefix, era.Epoch), binary.AppendUvarint(binary.AppendUvarint(nil, uint64(era.Began.UnixNano())), era.Bytes))
}

// Eras returns what PutEra has stored, from the earliest on.
func Eras(j *kv.Journal) (eras []Era) {
	j.Scan([]byte{eraPrefix}, []byte{eraPrefix + 1}, func(key, value []byte) bool {
		d := wire.NewDecoder(value)
		era := Era{Began: time.Unix(0, int64(d.Uvarint())), Bytes: d.Uvarint()}
		if d.Finish() != nil || len(key) != len(epochKey(eraPrefix, 0)) {
			j.Fail(fmt.Errorf("%w: bad record of an epoch's age and size", ErrDamaged))
			return false
		}
		era.Epoch = binary.BigEndian.Uint32(key[1:])
		eras = append(eras, era)
		return true
	})
	return eras
}
