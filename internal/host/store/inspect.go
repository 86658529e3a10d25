package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/witnesscast/witnesscast/internal/core/kv"
)

const (
	// suspectFile names the last table that was found damaged. A start reads that
	// one first, where a scrub might take hours to come by again.
	suspectFile = "SUSPECT"
	// bodiesPerLook and bytesPerLook bound the work between two pauses.
	bodiesPerLook = 128
	bytesPerLook  = 4 << 20
)

// inspectAll reads all that the store rests on. It stops if pause fails.
func (s *Store) inspectAll(pause func() error) error {
	if err := s.disk.written.check(func(file *openFile) error { return file.readsBack(s.disk) }); err != nil {
		return err
	}
	if err := s.inspectBodies(func(uint32) bool { return true }, pause); err != nil {
		return err
	}
	for _, table := range s.tables() {
		if err := s.inspectTable(table); err != nil {
			return err
		}
		if err := pause(); err != nil {
			return err
		}
	}
	return nil
}

// inspectBodies reads the bodies in the chosen segments.
func (s *Store) inspectBodies(chosen func(segment uint32) bool, pause func() error) (err error) {
	for next := []byte{bodyPrefix}; next != nil && err == nil; {
		if next, err = s.inspectSomeBodies(next, chosen); err == nil {
			err = pause()
		}
	}
	return err
}

func (s *Store) inspectSomeBodies(from []byte, chosen func(segment uint32) bool) (next []byte, _ error) {
	err := s.read(s.db, &pebble.IterOptions{LowerBound: from, UpperBound: []byte{bodyPrefix + 1}}, func(iterator *pebble.Iterator) error {
		count, size := 0, 0
		for valid := iterator.First(); valid; valid = iterator.Next() {
			if count++; count > bodiesPerLook || size > bytesPerLook {
				next = bytes.Clone(iterator.Key())
				break
			}
			if at, err := decodePlace(iterator.Value()); err == nil && chosen(at.segment) {
				if _, _, err := s.valueAt(iterator); err != nil && !errors.Is(err, kv.ErrLost) {
					return err
				}
				size += int(at.size)
			}
		}
		return nil
	})
	return next, err
}

// tables lists the names of Pebble's tables that are in use.
func (s *Store) tables() (names []string) {
	levels, err := s.db.SSTables()
	s.disk.blow(err)
	for _, table := range slices.Concat(levels...) {
		names = append(names, fmt.Sprintf("%s.sst", table.BackingSSTNum))
	}
	return names
}

// inspectTable checks each block of a table, past Pebble's cache.
func (s *Store) inspectTable(name string) error {
	path := s.disk.PathJoin(s.dir, name)
	err := s.readTable(path)
	switch {
	case err == nil, !slices.Contains(s.tables(), name): // a compaction has dropped it
		return nil
	case fromDisk(err), s.disk.failure() != nil:
		return err
	case !s.disk.readOnly:
		_ = writeFile(s.disk, s.dir, suspectFile, []byte(name)) // a failure blows the fuse
	}
	return corruption(fmt.Sprintf("%s is missing, cut short or changed", path))
}

func (s *Store) readTable(path string) error {
	file, err := s.disk.Open(path)
	if err != nil {
		return err
	}
	readable, err := sstable.NewSimpleReadable(file)
	if err != nil {
		return errors.Join(err, file.Close())
	}
	reader, err := sstable.NewReader(context.Background(), readable, s.tableOptions)
	if err != nil {
		return errors.Join(err, readable.Close())
	}
	return errors.Join(reader.ValidateBlockChecksums(), reader.Close())
}

func (s *Store) inspectSuspect() error {
	name, err := readSmall(s.disk, s.disk.PathJoin(s.dir, suspectFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil || !slices.Contains(s.tables(), string(name)) {
		return err
	}
	return s.inspectTable(string(name))
}

// inspector finds the files that something else has touched, with little reading.
type inspector struct {
	*Store
	// stamps holds the tables and finished segments, none of which ever changes.
	stamps map[string]stamp
}

// stamp is zero for a missing file.
type stamp struct{ size, modified int64 }

func stampOf(files vfs.FS, path string) stamp {
	info, err := files.Stat(path)
	if err != nil {
		return stamp{}
	}
	return stamp{info.Size(), info.ModTime().UnixNano()}
}

// inspectChanged reads the files whose size or date has changed since its last call.
func (i *inspector) inspectChanged(pause func() error) error {
	if err := errors.Join(i.disk.failure(), i.inspectNames()); err != nil {
		return err
	}
	stamps := make(map[string]stamp, len(i.stamps))
	changed := func(path string) bool {
		before, known := i.stamps[path]
		stamps[path] = stampOf(i.disk, path)
		return known && before != stamps[path]
	}
	for _, table := range i.tables() {
		if path := i.disk.PathJoin(i.dir, table); changed(path) || stamps[path] == (stamp{}) {
			if err := i.inspectTable(table); err != nil {
				return err
			}
		}
	}
	segments, err := i.changedSegments(changed)
	if i.stamps = stamps; err != nil || len(segments) == 0 {
		return err
	}
	return i.inspectBodies(func(segment uint32) bool { return segments[segment] }, pause)
}

func (i *inspector) changedSegments(changed func(path string) bool) (map[uint32]bool, error) {
	segments := make(map[uint32]bool)
	i.applying.Lock()
	last, growing := i.bodies.end.segment, i.bodies.file != nil
	i.applying.Unlock()
	for segment := max(i.bodies.first.Load(), 1); segment <= last; segment++ {
		if (segment < last || !growing) && changed(i.bodies.path(segment)) {
			segments[segment] = true
		}
	}
	return segments, i.disk.written.check(func(file *openFile) error {
		err := file.inPlace(i.disk)
		if err == nil || !isSegment(file.name) {
			return err
		}
		segments[last] = true
		i.applying.Lock()
		defer i.applying.Unlock()
		return i.bodies.close()
	})
}

// inspectNames checks the small files without which the store would not open again.
func (i *inspector) inspectNames() error {
	if err := checkOwner(i.disk, i.dir, i.owner); fromDisk(err) {
		return err
	} else if err != nil {
		return corruption("its file " + OwnerFile + " is missing or changed")
	}
	// Pebble moves a marker by making one file and removing another, and one
	// listing may miss both.
	for _, marker := range []string{"marker.manifest.", "marker.format-version."} {
		found := false
		for tries := 0; !found && tries < 3; tries++ {
			names, err := i.disk.List(i.dir)
			if err != nil {
				return readError(i.dir, err)
			}
			found = slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(name, marker) })
		}
		if !found {
			return corruption("its file " + marker + "* is missing")
		}
	}
	return nil
}
