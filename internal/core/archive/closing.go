package archive

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Note is one of the few records that a member keeps about the end of an epoch.
type Note byte

// The notes.
const (
	// DueNote is the change that has sealed the member.
	DueNote       Note = 'c'
	StatementNote Note = 's'
	AgreementNote Note = 'a'
	// DismissedNote is the epoch whose leavers are no longer needed.
	DismissedNote Note = 'd'
	// EvidenceNote says that a snapshot has jumped over evidence, which peers have yet to supply.
	EvidenceNote Note = 'e'
)

// Key is where the note is stored.
func (n Note) Key() []byte { return []byte{notePrefix, byte(n)} }

func heldKey(digest wire.Digest) []byte { return append([]byte{heldPrefix}, digest[:]...) }

// PutHeld notes that a stored body is kept for a cut that this member has backed.
func PutHeld(j *kv.Journal, header *wire.Header, digest wire.Digest) {
	j.Set(heldKey(digest), header.Append(nil))
}

// DeleteHeld drops that note, and leaves the body.
func DeleteHeld(j *kv.Journal, digest wire.Digest) { j.Delete(heldKey(digest)) }

// Held returns the headers of the bodies that are kept for cuts.
func Held(j *kv.Journal) map[wire.Digest]*wire.Header {
	held := make(map[wire.Digest]*wire.Header)
	j.Scan([]byte{heldPrefix}, []byte{heldPrefix + 1}, func(key, value []byte) bool {
		d := wire.NewDecoder(value)
		header := d.Header()
		if d.Finish() != nil || len(key) != 1+len(wire.Digest{}) {
			j.Fail(fmt.Errorf("%w: bad record of a body that is kept for a cut", ErrDamaged))
			return false
		}
		held[wire.Digest(key[1:])] = header
		return true
	})
	return held
}

// linksNote is followed by a running hash.
const linksNote Note = 'l'

// PutLinks stores the digests that lead on from a tip, in a cut that this member backs.
// No log may hold them yet, so after a power cut nobody else could tell them.
func PutLinks(j *kv.Journal, tip Tip, digests []wire.Digest) {
	for _, digest := range digests {
		next := tip.Next(digest)
		j.Set(append(linksNote.Key(), next.Hash[:]...), slices.Concat(tip.Hash[:], digest[:]))
		tip = next
	}
}

// ScanLinks visits each stored digest, with the running hash before it.
func ScanLinks(j *kv.Journal, visit func(before, digest wire.Digest)) {
	const size = len(wire.Digest{})
	j.Scan(linksNote.Key(), (linksNote + 1).Key(), func(_, value []byte) bool {
		if len(value) != 2*size {
			j.Fail(fmt.Errorf("%w: bad record of a digest that is kept for a cut", ErrDamaged))
			return false
		}
		visit(wire.Digest(value), wire.Digest(value[size:]))
		return true
	})
}

// DeleteLinks drops all that PutLinks has stored.
func DeleteLinks(j *kv.Journal) {
	var hashes []wire.Digest
	ScanLinks(j, func(before, digest wire.Digest) { hashes = append(hashes, Tip{Hash: before}.Next(digest).Hash) })
	for _, hash := range hashes {
		j.Delete(append(linksNote.Key(), hash[:]...))
	}
}

// Dropped is one of this member's batches that a cut has dropped. It is stored
// until an instance of its number is delivered.
type Dropped struct {
	// First is the digest under which it was first signed.
	First wire.Digest
	// Messages is its body, without the notes.
	Messages []byte
}

// PutDropped stores a batch under its instance's number.
func PutDropped(j *kv.Journal, number uint64, d Dropped) {
	j.Set(instanceKey(droppedPrefix, 0, number), append(d.First[:], d.Messages...))
}

// FindDropped returns what PutDropped stored.
func FindDropped(j *kv.Journal, number uint64) (_ Dropped, found bool) {
	encoded, found := j.Get(instanceKey(droppedPrefix, 0, number))
	if !found {
		return Dropped{}, false
	}
	var dropped Dropped
	d := wire.NewDecoder(encoded)
	d.Fill(dropped.First[:])
	if dropped.Messages = bytes.Clone(d.Rest()); d.Finish() != nil {
		j.Fail(fmt.Errorf("%w: bad record of a batch that is to be sent again", ErrDamaged))
	}
	return dropped, true
}

// DeleteDropped drops that record.
func DeleteDropped(j *kv.Journal, number uint64) { j.Delete(instanceKey(droppedPrefix, 0, number)) }

// LastDropped is the highest number that has a dropped batch, or 0.
func LastDropped(j *kv.Journal) (last uint64) {
	j.Scan([]byte{droppedPrefix}, []byte{droppedPrefix + 1}, func(key, _ []byte) bool {
		if len(key) == len(instanceKey(droppedPrefix, 0, 0)) {
			last = binary.BigEndian.Uint64(key[3:])
		}
		return true
	})
	return last
}
