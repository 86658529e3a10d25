package store

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/witnesscast/witnesscast/internal/core/kv"
)

// lostPrefix, followed by a body's key, marks that body as lost until it is
// written anew or deleted. The mark outlasts a restart.
var lostPrefix = []byte{0, 'd'}

func lostKey(key []byte) []byte { return slices.Concat(lostPrefix, key) }

// LostBodies counts the bodies that are known to be damaged.
func (s *Store) LostBodies() int { return int(s.lost.Load()) }

// Lost lists the keys of up to limit such bodies, from the first one past after.
func (s *Store) Lost(after []byte, limit int) (keys [][]byte, _ error) {
	err := s.eachLost(append(slices.Clone(after), 0), func(key []byte) bool {
		keys = append(keys, bytes.Clone(key))
		return len(keys) < limit
	})
	return keys, err
}

func (s *Store) eachLost(from []byte, visit func(key []byte) bool) error {
	return s.read(s.db, &pebble.IterOptions{LowerBound: lostKey(from), UpperBound: kv.PrefixEnd(lostPrefix)}, func(iterator *pebble.Iterator) error {
		for valid := iterator.First(); valid && visit(iterator.Key()[len(lostPrefix):]); {
			valid = iterator.Next()
		}
		return nil
	})
}

// Mend writes a body anew, if it is still lost. If so, the caller must wait for the commit.
func (s *Store) Mend(key, body []byte) (_ Commit, mended bool, _ error) {
	if err := s.enter(); err != nil {
		return Commit{}, false, err
	}
	defer s.users.Done()
	s.applying.Lock()
	defer s.applying.Unlock()
	if _, lost := s.peek(lostKey(key)); !lost {
		return Commit{}, false, s.check(nil)
	}
	commit, err := s.commit([]kv.Write{{Key: key, Value: body}})
	return commit, err == nil, err
}

// bodyFailed takes the failure to read the body that value stands for. Where
// bodies can be mended, damage to one leaves the store in service.
func (s *Store) bodyFailed(key, value []byte, cause error) error {
	at, malformed := decodePlace(value)
	if !s.mendable || malformed != nil || !errors.As(cause, new(corruption)) {
		return cause
	}
	s.applying.Lock()
	defer s.applying.Unlock()
	_, marked := s.peek(lostKey(key))
	if current, _ := s.peek(key); !marked && bytes.Equal(current, value) {
		s.bodies.abandon(at.segment)
		// One durable mark is enough to keep a restarted member from passing for sound.
		first := s.lost.Add(1) == 1
		s.disk.blow(s.db.Set(lostKey(key), nil, &pebble.WriteOptions{Sync: first}))
		if first {
			s.logger.Error("a stored body is damaged; fetching it anew from peers", "damage", cause.Error())
		}
	}
	return fmt.Errorf("%w (%w)", kv.ErrLost, cause)
}

// clearMarks unmarks the bodies that a commit replaces, and counts them.
func (s *Store) clearMarks(batch *pebble.Batch, writes []kv.Write) (cleared int64) {
	if s.lost.Load() == 0 {
		return 0
	}
	seen := make(map[string]bool)
	unmark := func(key []byte) {
		if !seen[string(key)] {
			s.disk.blow(batch.Delete(lostKey(key), nil))
			seen[string(key)] = true
			cleared++
		}
	}
	for _, write := range writes {
		if !isBody(write.Key) {
			continue
		}
		if write.End != nil {
			_ = s.eachLost(write.Key, func(key []byte) bool { // a failure blows the fuse
				within := bytes.Compare(key, write.End) < 0
				if within {
					unmark(key)
				}
				return within
			})
		} else if _, lost := s.peek(lostKey(write.Key)); lost {
			unmark(write.Key)
		}
	}
	return cleared
}

// peek returns a value as Pebble holds it. A failure blows the fuse.
func (s *Store) peek(key []byte) (value []byte, found bool) {
	value, lent, err := s.db.Get(key)
	if err != nil {
		if !errors.Is(err, pebble.ErrNotFound) {
			s.disk.blow(err)
		}
		return nil, false
	}
	defer lent.Close()
	return bytes.Clone(value), true
}
