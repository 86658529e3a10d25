package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/cockroachdb/pebble/v2"
)

// Each commit sets lastKey to its number, and adds one to tallyKey. They differ
// if commits have gone missing before the last, as when Pebble reads only the
// start of a damaged manifest and then replays a sound log.
var (
	lastKey  = []byte{0, 'l'}
	tallyKey = []byte{0, 't'}
	one      = binary.AppendUvarint(nil, 1)
)

func countCommit(batch *pebble.Batch, number uint64) error {
	var buffer [binary.MaxVarintLen64]byte
	return errors.Join(batch.Set(lastKey, binary.AppendUvarint(buffer[:0], number), nil), batch.Merge(tallyKey, one, nil))
}

// lastCommit returns the number of the last commit, if all before it are there.
func (s *Store) lastCommit() (uint64, error) {
	last, err := s.readNumber(lastKey)
	if err != nil {
		return 0, err
	}
	tally, err := s.readNumber(tallyKey)
	if err != nil {
		return 0, err
	}
	if last != tally {
		return 0, damaged(s.dir, fmt.Errorf("it holds %d of its first %d commits", tally, last))
	}
	return last, nil
}

func (s *Store) readNumber(key []byte) (uint64, error) {
	value, _, err := s.Get(key)
	number, _ := binary.Uvarint(value) // zero if there is none
	return number, err
}

// adder makes Pebble's Merge add numbers up. Its name is part of the format.
var adder = &pebble.Merger{
	Name: "witnesscast.add",
	Merge: func(_, value []byte) (pebble.ValueMerger, error) {
		total := new(sum)
		total.add(value)
		return total, nil
	},
}

type sum uint64

func (s *sum) add(value []byte) {
	term, _ := binary.Uvarint(value)
	*s += sum(term)
}

func (s *sum) MergeNewer(value []byte) error { s.add(value); return nil }

func (s *sum) MergeOlder(value []byte) error { s.add(value); return nil }

func (s *sum) Finish(bool) ([]byte, io.Closer, error) {
	return binary.AppendUvarint(nil, uint64(*s)), nil, nil
}
