package store

import (
	"io"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// LockFile is the name of a store's lock. It holds no state.
const LockFile = "LOCK"

// Lock replaces Pebble's own on a real disk. That one belongs to the process, and
// ends as soon as any code in it closes the file, as one that copies the directory does.
func (f *fusedFS) Lock(name string) (io.Closer, error) {
	if f.FS != vfs.Default {
		return f.FS.Lock(name)
	}
	lock, err := lockFile(name, f.readOnly)
	if err == nil && !f.readOnly {
		f.written.add(f, name)
		if err = inheritOwner(name); err != nil {
			_ = lock.Close() // the first failure is the one to report
		}
	}
	return lock, err
}

type closerFunc func() error

func (release closerFunc) Close() error { return release() }

// noLock stands in where a reader finds no lock's file, so no member can be running.
var noLock = closerFunc(func() error { return nil })
