package store

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
)

// Get implements kv.Reader.
func (s *Store) Get(key []byte) (value []byte, found bool, err error) {
	err = s.read(&pebble.IterOptions{UseL6Filters: true}, func(iterator *pebble.Iterator) (err error) {
		// A prefix is a whole key here, and seeking one consults the Bloom filters.
		if found = iterator.SeekPrefixGE(key); found {
			value, err = valueAt(iterator)
			value = bytes.Clone(value)
		}
		return err
	})
	if err != nil {
		return nil, false, err
	}
	return value, found, nil
}

// Scan implements kv.Reader. It sees the store as it was when the scan began.
func (s *Store) Scan(from, to []byte, visit func(key, value []byte) bool) error {
	if len(from) == 0 || from[0] == 0 {
		from = []byte{1}
	}
	if to != nil && bytes.Compare(from, to) >= 0 {
		return nil
	}
	return s.read(&pebble.IterOptions{LowerBound: from, UpperBound: to}, func(iterator *pebble.Iterator) error {
		for valid := iterator.First(); valid; valid = iterator.Next() {
			if value, err := valueAt(iterator); err != nil || !visit(iterator.Key(), value) {
				return err
			}
		}
		return nil
	})
}

func (s *Store) read(options *pebble.IterOptions, use func(*pebble.Iterator) error) error {
	if err := s.enter(); err != nil {
		return err
	}
	defer s.users.Done()
	iterator, err := s.db.NewIter(options)
	if err == nil {
		err = errors.Join(use(iterator), iterator.Close())
	}
	return s.check(err)
}

// valueAt survives Pebble's panic over a blob file that is missing or whose end
// is damaged. Pebble's own Get would leak its iterator then, so we do not use it.
func valueAt(iterator *pebble.Iterator) (value []byte, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: the blob file for the key %x cannot be opened: %v", pebble.ErrCorruption, iterator.Key(), cause)
		}
	}()
	return iterator.ValueAndErr()
}
