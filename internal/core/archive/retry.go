package archive

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Retry says where this member put a message that came with a retry key.
type Retry struct {
	// Content is a hash of the message, to tell a retry from a reused key.
	Content wire.Digest
	Number  uint64
	Digest  wire.Digest
	Index   int
}

func retryKey(key wire.Digest) []byte { return append([]byte{retryPrefix}, key[:]...) }

// Write is the write that stores r under a hashed key. It belongs in the step
// that proposes the message, so that a crash keeps both or neither.
func (r Retry) Write(key wire.Digest) kv.Write {
	value := append(append(make([]byte, 0, 80), r.Content[:]...), r.Digest[:]...)
	return kv.Write{Key: retryKey(key), Value: binary.AppendUvarint(binary.AppendUvarint(value, r.Number), uint64(r.Index))}
}

// FindRetry returns what was stored under a hashed key.
func FindRetry(r kv.Reader, key wire.Digest) (retry Retry, found bool, err error) {
	encoded, found, err := r.Get(retryKey(key))
	if !found || err != nil {
		return Retry{}, false, err
	}
	retry, err = decodeRetry(encoded)
	return retry, err == nil, err
}

func decodeRetry(encoded []byte) (retry Retry, _ error) {
	d := wire.NewDecoder(encoded)
	d.Fill(retry.Content[:])
	d.Fill(retry.Digest[:])
	retry.Number, retry.Index = d.Uvarint(), d.Count(wire.MaxBatchMessages)
	if d.Finish() != nil {
		return Retry{}, fmt.Errorf("%w: bad record of a retry key", ErrDamaged)
	}
	return retry, nil
}

// ExpireRetries looks at up to limit retry keys from a place on, which is empty at
// first, and drops those of instances up to pruned. It returns the next place, or nil.
func ExpireRetries(j *kv.Journal, pruned uint64, place []byte, limit int) (next []byte) {
	j.Scan(append([]byte{retryPrefix}, place...), []byte{retryPrefix + 1}, func(key, value []byte) bool {
		if limit--; limit < 0 {
			next = bytes.Clone(key[1:])
			return false
		}
		retry, err := decodeRetry(value)
		if j.Fail(err); retry.Number <= pruned {
			j.Delete(bytes.Clone(key))
		}
		return true
	})
	return next
}
