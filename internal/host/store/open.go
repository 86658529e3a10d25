package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"path/filepath"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/witnesscast/witnesscast/internal/core/kv"
)

// Create makes a store in dir, which must be empty or missing. It holds just first.
func Create(dir string, owner Owner, o Options, first ...kv.Write) error {
	files := o.files()
	if err := makeDir(files, dir); err != nil {
		return explain(dir, err)
	}
	s, err := lock(dir, o)
	if err != nil {
		return err
	}
	if holdsState(files, dir) {
		return errors.Join(fmt.Errorf("%s is not empty, and %w", dir, ErrExists), s.release())
	}
	// The owner's file comes last: it marks the store as whole.
	err = s.openPebble(o, true)
	for i := 0; err == nil && i < len(first); i++ {
		err = s.db.Set(first[i].Key, first[i].Value, pebble.Sync)
	}
	if err == nil {
		err = writeFile(s.disk, dir, OwnerFile, owner.encode(formatVersion))
	}
	return s.check(errors.Join(err, s.release()))
}

// Check says whether dir holds a store of this owner, in a known format. It takes
// no lock and changes nothing, so the member may be running.
func Check(dir string, owner Owner, o Options) error { return checkOwner(o.files(), dir, owner) }

// Open opens the store that Create made for this owner.
func Open(dir string, owner Owner, o Options) (*Store, error) {
	if err := Check(dir, owner, o); err != nil {
		return nil, err
	}
	s, err := lock(dir, o)
	if err != nil {
		return nil, err
	}
	s.owner, s.mendable, s.logger = owner, o.Mendable, cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	if err := s.load(o); err != nil {
		_ = s.release() // the first failure is the one to report
		return nil, err
	}
	return s, nil
}

func (s *Store) load(o Options) error {
	s.bodies = &bodyLog{disk: s.disk, dir: s.dir, segmentBytes: segmentBytes}
	s.disk.beforeLog = s.bodies.sync
	err := s.openPebble(o, false)
	if err != nil && s.disk.failure() == nil && !fromDisk(err) {
		return damaged(s.dir, err)
	}
	if err := s.check(err); err != nil {
		return err
	}
	if s.commits, err = s.lastCommit(); err != nil {
		return err
	}
	if s.watermark, err = openWatermark(s.disk, s.dir); err != nil {
		return s.check(err)
	}
	if durable := s.watermark.commits; s.commits < durable {
		return damaged(s.dir, fmt.Errorf("%d commits were saved, and only %d can be read", durable, s.commits))
	}
	if err := s.check(s.inspectSuspect()); err != nil {
		return err
	}
	if err := s.loadBodies(); err != nil || o.ReadOnly {
		return err
	}
	return s.check(upgradeOwner(s.disk, s.dir, s.owner))
}

func (s *Store) loadBodies() error {
	if err := s.eachLost(nil, func([]byte) bool { s.lost.Add(1); return true }); err != nil {
		return err
	}
	first, err := s.readNumber(firstKey)
	if err != nil {
		return err
	}
	s.bodies.first.Store(uint32(first))
	end, found, err := s.Get(endKey)
	if !found {
		return err
	}
	harmed, err := s.bodies.resume(end)
	if len(harmed) == 0 {
		return s.check(err)
	}
	// Their bodies may all have been mended since.
	return s.inspectBodies(func(segment uint32) bool { return harmed[segment] }, func() error { return nil })
}

// Inspect reads all of the store's files, and returns the first damage.
func (s *Store) Inspect(ctx context.Context) error {
	err := s.inspectAll(ctx.Err)
	if errors.As(err, new(corruption)) {
		return s.check(err)
	}
	return err
}

func (s *Store) openPebble(o Options, create bool) (err error) {
	// Pebble meets some kinds of damage with a panic.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	options := o.pebble(s.disk)
	options.Lock, options.ErrorIfNotExists = s.lock, !create
	if o.Cache != nil {
		options.Cache, s.leaveCache = o.Cache.join(options)
	}
	options.EnsureDefaults()
	s.tableOptions = options.MakeReaderOptions()
	s.db, err = pebble.Open(s.dir, options)
	return err
}

func lock(dir string, o Options) (*Store, error) {
	s := &Store{dir: dir, disk: &fusedFS{FS: o.files(), readOnly: o.ReadOnly}}
	if o.FS == nil {
		// The files must stay within reach if the process changes its directory, or a link its target.
		var err error
		if s.dir, err = filepath.Abs(dir); err == nil {
			s.dir, err = filepath.EvalSymlinks(s.dir)
		}
		if err != nil {
			return nil, explain(dir, err)
		}
	}
	var err error
	if s.lock, err = pebble.LockDirectory(s.dir, s.disk); err == nil {
		return s, nil
	}
	if errors.As(err, new(*fs.PathError)) {
		return nil, explain(dir, err)
	}
	return nil, fmt.Errorf("the store in %s is %w: this member is running already; stop it first, as two copies would contradict each other", dir, ErrLocked)
}

// holdsState overlooks what a fresh disk or a refused start leaves in dir.
func holdsState(files vfs.FS, dir string) bool {
	names, _ := files.List(dir)
	return slices.ContainsFunc(names, func(name string) bool { return name != LockFile && name != "lost+found" })
}

// makeDir makes dir and its parents so that they survive a power cut.
func makeDir(files vfs.FS, dir string) error {
	parent := files.PathDir(dir)
	if _, err := files.Stat(dir); errors.Is(err, fs.ErrNotExist) && parent != dir {
		if err := errors.Join(makeDir(files, parent), files.MkdirAll(dir, 0o700)); err != nil {
			return err
		}
		if files == vfs.Default {
			if err := inheritOwner(dir); err != nil {
				return err
			}
		}
		return syncDir(files, parent)
	}
	return nil
}

func syncDir(files vfs.FS, dir string) error {
	handle, err := files.OpenDir(dir)
	if err != nil {
		return err
	}
	return errors.Join(handle.Sync(), handle.Close())
}
