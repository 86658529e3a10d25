// Package store keeps a member's state on disk: in Pebble, with the bodies of
// a busy cluster in plain files beside it.
//
// A store either holds every write that it ever called durable, or refuses to
// open: a member that silently forgot a vote could contradict it. Only bodies,
// which peers hold too, may be lost and mended (lost.go, scrub.go). The first
// failure of the disk stops all writing, so that what is left looks like a
// power cut, and the store opens again once the disk is mended.
package store

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"

	"github.com/witnesscast/witnesscast/internal/core/kv"
)

// Errors that callers may tell apart. Each comes with the place and the remedy.
var (
	ErrNoState      = errors.New("no state")
	ErrExists       = errors.New("state is never overwritten")
	ErrLocked       = errors.New("in use")
	ErrDamaged      = errors.New("damaged")
	ErrOtherOwner   = errors.New("not this member's")
	ErrOtherVersion = errors.New("in an unknown format")
	ErrClosed       = errors.New("the store is closed")
)

// Store is a kv.Reader that can be written to. It is safe for concurrent use.
type Store struct {
	dir       string
	owner     Owner
	logger    *slog.Logger
	disk      *fusedFS
	lock      *pebble.Lock
	db        *pebble.DB
	bodies    *bodyLog
	watermark *watermark
	// leaveCache takes this store's memtables out of the cache's budget.
	leaveCache   func()
	tableOptions sstable.ReaderOptions

	// lost counts the bodies that wait to be mended.
	mendable bool
	lost     atomic.Int64

	// applying keeps commits in the order of their numbers.
	applying sync.Mutex
	commits  uint64
	// deleted holds the ranges whose room is yet to be reclaimed.
	deleted map[string][]byte

	// Pebble panics if it is used while it closes, so Close waits for its users.
	mutex  sync.Mutex
	closed bool
	users  sync.WaitGroup
}

// Commit is a set of writes on its way to the disk.
type Commit struct {
	store  *Store
	batch  *pebble.Batch
	number uint64
}

// Apply makes the writes visible at once, atomically and in order, and starts
// their fsync. It keeps none of the slices. Keys that start with a zero byte are
// the store's own. The caller must wait for the commit, once.
func (s *Store) Apply(writes []kv.Write) (Commit, error) {
	return s.apply(writes, func() []kv.Write { return writes })
}

// apply commits what complete makes of the caller's writes, when their turn has come.
func (s *Store) apply(writes []kv.Write, complete func() []kv.Write) (Commit, error) {
	if err := s.enter(); err != nil {
		return Commit{}, err
	}
	defer s.users.Done()
	if err := validate(writes); err != nil {
		return Commit{}, err
	}

	s.applying.Lock()
	defer s.applying.Unlock()
	return s.commit(complete())
}

func (s *Store) commit(writes []kv.Write) (Commit, error) {
	s.commits++
	batch := s.db.NewBatch()
	err := errors.Join(s.encode(batch, writes), countCommit(batch, s.commits))
	if err == nil {
		mended := s.clearMarks(batch, writes)
		err = s.db.ApplyNoSyncWait(batch, pebble.Sync)
		s.lost.Add(-mended)
	}
	if err := s.check(err); err != nil {
		return Commit{}, err
	}
	return Commit{store: s, batch: batch, number: s.commits}, nil
}

func validate(writes []kv.Write) error {
	size := 0
	for _, write := range writes {
		if len(write.Key) == 0 || write.Key[0] == 0 {
			return fmt.Errorf("the key %q is reserved for the store", write.Key)
		}
		size += len(write.Key) + len(write.Value)
	}
	if size > maxCommitBytes {
		return fmt.Errorf("a commit of %d bytes is over the limit of %d", size, maxCommitBytes)
	}
	return nil
}

func (s *Store) encode(batch *pebble.Batch, writes []kv.Write) (err error) {
	bulk := inBulk(writes)
	if bulk {
		err = s.bodies.begin()
	}
	for _, write := range writes {
		switch {
		case err != nil:
			return err
		case write.End != nil:
			err = batch.DeleteRange(write.Key, write.End, nil)
			s.noteDeleted(write)
		case write.Delete:
			err = batch.Delete(write.Key, nil)
		case !isBody(write.Key):
			err = batch.Set(write.Key, write.Value, nil)
		case bulk && len(write.Value) > placeBytes:
			err = batch.Set(write.Key, s.bodies.append(write.Value).encode(), nil)
		default:
			err = batch.Set(write.Key, append([]byte{tagBody}, write.Value...), nil)
		}
	}
	if bulk && err == nil {
		return s.bodies.finish(batch)
	}
	return err
}

// Wait returns nil once the commit, and all before it, would survive a power cut.
func (c Commit) Wait() error {
	s := c.store
	if err := s.check(errors.Join(c.batch.SyncWait(), c.batch.Close())); err != nil {
		return err
	}
	if s.enter() == nil {
		defer s.users.Done()
		s.watermark.raise(c.number)
	}
	return nil
}

// Close waits for calls under way, and frees the directory. It does not repeat
// a failure that came before it.
func (s *Store) Close() error {
	s.mutex.Lock()
	again := s.closed
	s.closed = true
	s.mutex.Unlock()
	if again {
		return nil
	}
	s.users.Wait()
	sound := s.disk.failure() == nil
	if err := s.check(s.release()); sound {
		return err
	}
	return nil
}

// release frees whatever has been opened so far.
func (s *Store) release() (err error) {
	if s.db != nil {
		err = s.db.Close()
	}
	if s.bodies != nil {
		err = errors.Join(err, s.bodies.close())
	}
	if s.watermark != nil {
		err = errors.Join(err, s.watermark.close())
	}
	if s.leaveCache != nil {
		s.leaveCache()
	}
	return errors.Join(err, s.lock.Close())
}

func (s *Store) enter() error {
	if err := s.check(nil); err != nil {
		return err
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.closed {
		return ErrClosed
	}
	s.users.Add(1)
	return nil
}

// check fails the store for good unless err is nil, and returns its first failure.
// Pebble is never told of a failed write, so its own nil proves nothing.
func (s *Store) check(err error) error {
	s.disk.blow(err)
	if cause := s.disk.failure(); cause != nil {
		return explain(s.dir, cause)
	}
	return nil
}
