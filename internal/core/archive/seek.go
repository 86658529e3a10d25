package archive

import (
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// SeqAt is the last of a source's messages among the log's first cursor. It is a
// binary search, as Holding is. The cursor must not lie below the floor.
func SeqAt(r kv.Reader, source wire.MemberID, cursor uint64) (seq uint64, _ error) {
	encoded, _, err := r.Get(progressKey(source))
	if err != nil {
		return 0, err
	}
	d := wire.NewDecoder(encoded)
	edge, err := SourceFloor(r, source)
	if err != nil {
		return 0, err
	}
	low, high := edge.Length+1, d.Uvarint()
	for seq = d.Uvarint(); low <= high; {
		middle := low + (high-low)/2
		entry, found, err := Instance(r, source, middle)
		switch {
		case err != nil:
			return 0, err
		case !found && IsPruned(r, source, middle):
			return SeqAt(r, source, cursor) // the floor has risen meanwhile
		case !found:
			return 0, fmt.Errorf("%w: a delivered instance is missing", ErrDamaged)
		case entry.Cursor <= cursor:
			low = middle + 1
		default:
			count := uint64(entry.Count)
			seq, high = entry.FirstSeq-1+count-min(count, entry.Cursor-cursor), middle-1
		}
	}
	return seq, nil
}

// Before is the cursor just before one of the entry's messages.
func (e *Entry) Before(seq uint64) uint64 { return e.Cursor - uint64(e.Count) + seq - e.FirstSeq }
