package store

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2"

	"github.com/witnesscast/witnesscast/internal/core/kv"
)

// Giving room back to the file system.
//
// The caller divides time into eras, and deletes old eras' bodies together. Each era
// begins a new segment, so those bodies go as whole files, with nothing to copy.

const (
	// compactBytes is from how much a deleted range is compacted at once. Smaller ones
	// go when Pebble next comes by.
	compactBytes = 256 << 10
	// compactionRoom is what a compaction may write before it frees anything.
	compactionRoom = 4 * tableBytes
)

var (
	// eraPrefix and an era hold that era's first segment, and firstKey the first that is kept.
	eraPrefix = []byte{0, 'g'}
	firstKey  = []byte{0, 'f'}
)

func eraKey(era uint32) []byte { return binary.BigEndian.AppendUint32(bytes.Clone(eraPrefix), era) }

// ApplyInNewEra is Apply for the first commit of an era. Eras ascend.
func (s *Store) ApplyInNewEra(era uint32, writes []kv.Write) (Commit, error) {
	return s.apply(writes, func() []kv.Write {
		s.disk.blow(s.bodies.close())
		return append(writes, kv.Write{Key: eraKey(era), Value: binary.AppendUvarint(nil, uint64(s.bodies.end.segment)+1)})
	})
}

// noteDeleted remembers a range for Reclaim. A later one from the same key covers it.
func (s *Store) noteDeleted(write kv.Write) {
	if s.deleted == nil {
		s.deleted = make(map[string][]byte)
	}
	s.deleted[string(write.Key)] = bytes.Clone(write.End)
}

// Reclaim frees the files of the eras before one, and the room of deleted ranges. Every
// body from those eras must be durably deleted. It runs beside commits, one call at a
// time, and the next call finishes what a crash has cut short.
func (s *Store) Reclaim(ctx context.Context, era uint32) error {
	if err := s.enter(); err != nil {
		return err
	}
	defer s.users.Done()
	if err := s.raiseFirst(era); err != nil {
		return err
	}
	// These come first, as they need no room.
	names, err := s.disk.List(s.dir)
	if outOfDescriptors(err) {
		return nil
	}
	for _, name := range names {
		if segment, err := strconv.ParseUint(strings.TrimSuffix(name, ".bodies"), 10, 32); isSegment(name) && err == nil && segment < uint64(s.bodies.first.Load()) {
			_ = s.disk.Remove(s.disk.PathJoin(s.dir, name)) // a failure blows the fuse
		}
	}
	if err == nil {
		err = s.compactDeleted(ctx)
	}
	if ctx.Err() != nil {
		return nil
	}
	return s.check(err)
}

// raiseFirst durably gives up the segments before the last era that is no later than this one.
func (s *Store) raiseFirst(era uint32) error {
	var first []byte
	end := append(eraKey(era), 0)
	err := s.read(s.db, &pebble.IterOptions{LowerBound: eraPrefix, UpperBound: end}, func(iterator *pebble.Iterator) error {
		if iterator.Last() {
			first = bytes.Clone(iterator.Value())
		}
		return nil
	})
	if first == nil || err != nil {
		return err
	}
	s.applying.Lock()
	commit, err := s.commit([]kv.Write{{Key: firstKey, Value: first}, {Key: eraPrefix, End: end, Delete: true}})
	s.applying.Unlock()
	if err == nil {
		err = commit.Wait()
	}
	if segment, _ := binary.Uvarint(first); err == nil {
		s.bodies.first.Store(uint32(segment))
	}
	return err
}

func (s *Store) compactDeleted(ctx context.Context) error {
	s.applying.Lock()
	deleted := s.deleted
	s.deleted = nil
	s.applying.Unlock()
	for from, to := range deleted {
		if disk, err := s.disk.GetDiskUsage(s.dir); err == nil && disk.AvailBytes < compactionRoom {
			return nil
		}
		size, err := s.db.EstimateDiskUsage([]byte(from), to)
		if err == nil && size >= compactBytes {
			err = s.db.Compact(ctx, []byte(from), to, false)
		}
		if err = errors.Join(err, s.disk.failure()); err != nil {
			return err
		}
	}
	return nil
}
