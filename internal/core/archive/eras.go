package archive

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// About what an instance takes on disk beside its body, and what a retry key takes.
const instanceBytes, retryBytes = 400, 112

// Era is an epoch as one member has lived it: what retention goes by.
type Era struct {
	Epoch wire.Epoch
	Began time.Time
	// Bytes is the weight of what it has delivered.
	Bytes uint64
}

// Scale tells how much room deliveries take. It counts no body before its delivery, or
// a faulty source could fill epochs with what is never delivered. It does not know
// the bodies from before a restart. The zero value is ready.
type Scale struct{ bodies map[wire.Digest]int }

// Note takes writes, and returns the weight of the retry keys among them.
func (s *Scale) Note(writes []kv.Write) (bytes uint64) {
	for _, write := range writes {
		switch request, isBody := AskFor(write.Key); {
		case write.Key[0] == retryPrefix && !write.Delete:
			bytes += retryBytes
		case !isBody:
		case write.Delete:
			delete(s.bodies, request.Digest)
		default:
			if s.bodies == nil {
				s.bodies = make(map[wire.Digest]int)
			}
			s.bodies[request.Digest] = len(write.Value)
		}
	}
	return bytes
}

// Delivered returns the weight of an instance. The writes that deliver it are noted already.
func (s *Scale) Delivered(digest wire.Digest) uint64 {
	defer delete(s.bodies, digest)
	return uint64(instanceBytes + s.bodies[digest])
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
