//go:build !linux

package store

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"

	"github.com/gofrs/flock"
)

// lockFile takes a lock that belongs to its descriptor. On these systems it
// conflicts with Pebble's, which a member of wire version 1 takes.
func lockFile(name string, shared bool) (io.Closer, error) {
	lock := flock.New(name)
	try := lock.TryLock
	if shared {
		if _, err := os.Stat(name); errors.Is(err, fs.ErrNotExist) {
			return noLock, nil
		}
		try = lock.TryRLock
	}
	if locked, err := try(); !locked {
		return nil, cmp.Or(err, ErrLocked)
	}
	return lock, nil
}
