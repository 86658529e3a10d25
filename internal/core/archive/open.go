package archive

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"

	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// PutBody stores the body of an instance's value.
func PutBody(j *kv.Journal, header *wire.Header, digest wire.Digest, body []byte) {
	j.Set(bodyKey(header.Source, header.Number, digest), body)
}

// DeleteBody drops the body of a value that was not delivered.
func DeleteBody(j *kv.Journal, header *wire.Header, digest wire.Digest) {
	j.Delete(bodyKey(header.Source, header.Number, digest))
}

// Body returns a body that was stored. It checks the hash, so that damage on
// the disk never reaches a user or a peer.
func Body(r kv.Reader, header *wire.Header, digest wire.Digest) ([]byte, error) {
	body, found, err := r.Get(bodyKey(header.Source, header.Number, digest))
	switch {
	case err != nil:
		return nil, err
	case !found:
		return nil, errNoBody
	case sha256.Sum256(body) != header.BodyHash:
		return nil, fmt.Errorf("%w: a body does not match its header", ErrDamaged)
	}
	return body, nil
}

var errNoBody = fmt.Errorf("%w: a body is missing", ErrDamaged)

// PutOpen stores the record of an instance that is not yet in the log.
func PutOpen(j *kv.Journal, source wire.MemberID, number uint64, record []byte) {
	j.Set(instanceKey(openPrefix, source, number), record)
}

// DeleteOpen drops that record.
func DeleteOpen(j *kv.Journal, source wire.MemberID, number uint64) {
	j.Delete(instanceKey(openPrefix, source, number))
}

// ScanOpen visits the records of a source's open instances. It starts past the
// delivered ones, so a restart does not wade through their tombstones.
func ScanOpen(j *kv.Journal, source wire.MemberID, delivered uint64, visit func(number uint64, record []byte)) {
	from, to := instanceKey(openPrefix, source, delivered+1), instanceKey(openPrefix, source, math.MaxUint64)
	j.Scan(from, to, func(key, record []byte) bool {
		if len(key) != len(from) {
			j.Fail(fmt.Errorf("%w: bad key of an open instance", ErrDamaged))
			return false
		}
		visit(binary.BigEndian.Uint64(key[3:]), record)
		return true
	})
}

// PutSigned notes that this member has signed its instance number.
func PutSigned(j *kv.Journal, number uint64) {
	j.Set([]byte{signedPrefix}, binary.AppendUvarint(nil, number))
}

// Signed returns what PutSigned last noted, or 0.
func Signed(j *kv.Journal) uint64 {
	encoded, _ := j.Get([]byte{signedPrefix})
	return wire.NewDecoder(encoded).Uvarint()
}
