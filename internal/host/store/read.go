package store

import (
	"bytes"
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/witnesscast/witnesscast/internal/core/kv"
)

// Get implements kv.Reader.
func (s *Store) Get(key []byte) (value []byte, found bool, err error) {
	err = s.read(s.db, &pebble.IterOptions{UseL6Filters: true}, func(iterator *pebble.Iterator) (err error) {
		// A prefix is a whole key here, and seeking one consults the Bloom filters.
		if found = iterator.SeekPrefixGE(key); found {
			var ours bool
			if value, ours, err = s.valueAt(iterator); !ours {
				value = bytes.Clone(value)
			}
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
	return s.scan(s.db, from, to, visit)
}

func (s *Store) scan(source pebble.Reader, from, to []byte, visit func(key, value []byte) bool) error {
	if len(from) == 0 || from[0] == 0 {
		from = []byte{1}
	}
	if to != nil && bytes.Compare(from, to) >= 0 {
		return nil
	}
	return s.read(source, &pebble.IterOptions{LowerBound: from, UpperBound: to}, func(iterator *pebble.Iterator) error {
		for valid := iterator.First(); valid; valid = iterator.Next() {
			if value, _, err := s.valueAt(iterator); err != nil || !visit(iterator.Key(), value) {
				return err
			}
		}
		return nil
	})
}

func (s *Store) read(source pebble.Reader, options *pebble.IterOptions, use func(*pebble.Iterator) error) error {
	if err := s.enter(); err != nil {
		return err
	}
	defer s.users.Done()
	iterator, err := source.NewIter(options)
	if err == nil {
		err = errors.Join(use(iterator), iterator.Close())
	}
	// Neither spoils the rest of the store.
	if s.disk.failure() == nil && (errors.Is(err, kv.ErrLost) || outOfDescriptors(err)) {
		return err
	}
	return s.check(err)
}

// valueAt says whether the value is ours, or is lent by the iterator.
func (s *Store) valueAt(iterator *pebble.Iterator) (value []byte, ours bool, err error) {
	if value, err = iterator.ValueAndErr(); err != nil || !isBody(iterator.Key()) {
		return value, false, err
	}
	body, ours, err := s.bodies.read(value)
	if err != nil {
		err = s.bodyFailed(iterator.Key(), value, err)
	}
	return body, ours, err
}
