package store

import (
	"bytes"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// fusedFS hides failed writes from Pebble, which answers them with a panic that
// cannot be recovered, or by retrying for ever.
//
// The first failure blows the fuse. From then on every change is reported as
// made and none is, so the disk stays as a power cut would have left it, while
// Pebble runs on until it is closed. The Store asks the fuse before it believes
// anything that Pebble says.
type fusedFS struct {
	vfs.FS
	cause atomic.Pointer[error]
	// beforeLog, if set, runs before each write to Pebble's write-ahead log.
	beforeLog func()
	// readOnly says that the store is only being checked.
	readOnly  bool
	written   written
	syncTimes syncTimes
}

// descriptorWait is how long an open waits while the process has no descriptor
// left. Whatever took them, such as a crowd of clients, may soon let go.
const descriptorWait = 10 * time.Second

func patiently(open func() (vfs.File, error)) (vfs.File, error) {
	for began := time.Now(); ; time.Sleep(10 * time.Millisecond) {
		if file, err := open(); !outOfDescriptors(err) || time.Since(began) > descriptorWait {
			return file, err
		}
	}
}

func isLog(name string) bool { return strings.HasSuffix(name, ".log") }

// blow does nothing if err is nil.
func (f *fusedFS) blow(err error) {
	if err != nil {
		cause := err // keeps err itself off the heap
		f.cause.CompareAndSwap(nil, &cause)
	}
}

func (f *fusedFS) failure() error {
	if cause := f.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}

// change always returns nil.
func (f *fusedFS) change(do func() error) error {
	if f.failure() == nil {
		f.blow(do())
	}
	return nil
}

// writable opens a file for writing, and keeps track of what it should hold.
func (f *fusedFS) writable(name string, open func() (vfs.File, error)) (vfs.File, error) {
	file, err := f.fused(name, open)
	if f.failure() == nil && f.FS == vfs.Default {
		f.blow(inheritOwner(name))
	}
	if f.failure() == nil && !isTable(name) {
		file.record = f.written.add(f, name)
	}
	return file, err
}

// fused opens a file, or else a stand-in for one.
func (f *fusedFS) fused(name string, open func() (vfs.File, error)) (*fusedFile, error) {
	if f.failure() == nil {
		file, err := patiently(open)
		if err == nil {
			return &fusedFile{File: file, disk: f, isLog: isLog(name)}, nil
		}
		f.blow(err)
	}
	standIn, err := vfs.NewMem().Create("stand-in", vfs.WriteCategoryUnspecified)
	return &fusedFile{File: standIn, disk: f}, err
}

func (f *fusedFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	// Pebble points a marker at a new manifest without syncing the directory in
	// between, so a power cut could keep the marker and lose the manifest.
	if strings.HasPrefix(f.PathBase(name), "marker.") {
		_ = f.change(func() error { return syncDir(f.FS, f.PathDir(name)) })
	}
	return f.writable(name, func() (vfs.File, error) { return f.FS.Create(name, category) })
}

func (f *fusedFS) OpenReadWrite(name string, category vfs.DiskWriteCategory, options ...vfs.OpenOption) (vfs.File, error) {
	return f.writable(name, func() (vfs.File, error) { return f.FS.OpenReadWrite(name, category, options...) })
}

func (f *fusedFS) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.writable(name, func() (vfs.File, error) { return f.FS.ReuseForWrite(old, name, category) })
}

func (f *fusedFS) OpenDir(name string) (vfs.File, error) {
	return f.fused(name, func() (vfs.File, error) { return f.FS.OpenDir(name) })
}

// Open refuses after a failure, when Pebble may ask for files that were never made.
func (f *fusedFS) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	if err := f.failure(); err != nil {
		return nil, err
	}
	return patiently(func() (vfs.File, error) { return f.FS.Open(name, options...) })
}

func (f *fusedFS) Link(old, name string) error {
	return f.change(func() error { return f.FS.Link(old, name) })
}

func (f *fusedFS) Rename(old, name string) error {
	return f.change(func() error { return f.FS.Rename(old, name) })
}

func (f *fusedFS) MkdirAll(dir string, mode os.FileMode) error {
	return f.change(func() error { return f.FS.MkdirAll(dir, mode) })
}

func (f *fusedFS) RemoveAll(name string) error {
	return f.change(func() error { return f.FS.RemoveAll(name) })
}

func (f *fusedFS) Remove(name string) error {
	return f.change(func() error {
		if err := f.FS.Remove(name); !os.IsNotExist(err) {
			return err
		}
		return nil
	})
}

func (f *fusedFS) Unwrap() vfs.FS { return f.FS }

type fusedFile struct {
	vfs.File
	disk  *fusedFS
	isLog bool
	// record is nil for a directory or a table.
	record *openFile
}

func (f *fusedFile) Write(data []byte) (int, error) {
	if f.isLog && f.disk.beforeLog != nil {
		f.disk.beforeLog()
	}
	return len(data), f.disk.change(func() error {
		if f.record == nil {
			_, err := f.File.Write(data)
			return err
		}
		lent := data
		if f.disk.FS != vfs.Default {
			// A vfs.File may change what it is given to write, and Pebble's files in
			// memory do so under the race detector.
			lent = bytes.Clone(data)
		}
		_, err := f.File.Write(lent)
		if err == nil {
			f.record.appended(data)
		}
		return err
	})
}

func (f *fusedFile) WriteAt(data []byte, offset int64) (int, error) {
	return len(data), f.disk.change(func() error {
		_, err := f.File.WriteAt(data, offset)
		return err
	})
}

func (f *fusedFile) Sync() error { return f.timed(f.File.Sync) }

func (f *fusedFile) SyncData() error { return f.timed(f.File.SyncData) }

func (f *fusedFile) timed(sync func() error) error {
	defer f.disk.syncTimes.note(time.Now())
	return f.disk.change(sync)
}

func (f *fusedFile) SyncTo(length int64) (fullSync bool, _ error) {
	err := f.disk.change(func() (err error) {
		fullSync, err = f.File.SyncTo(length)
		return err
	})
	return fullSync, err
}

// Preallocate is a hint, which some filesystems refuse.
func (f *fusedFile) Preallocate(offset, length int64) error {
	if f.disk.failure() == nil {
		_ = f.File.Preallocate(offset, length)
	}
	return nil
}

func (f *fusedFile) Close() error {
	if f.record != nil {
		f.disk.written.remove(f.record)
	}
	f.disk.blow(f.File.Close())
	return nil
}
