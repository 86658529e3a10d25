package store

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// lockFile takes two locks that belong to their descriptors. The one on the file
// conflicts with Pebble's, which a member of wire version 1 takes. The one on the
// directory holds even if the file is deleted.
func lockFile(name string, shared bool) (_ io.Closer, err error) {
	flags, fileKind, dirKind := os.O_RDWR|os.O_CREATE|unix.O_NOFOLLOW, int16(unix.F_WRLCK), unix.LOCK_EX
	if shared {
		flags, fileKind, dirKind = os.O_RDONLY, unix.F_RDLCK, unix.LOCK_SH
	}
	file, err := os.OpenFile(name, flags, 0o666)
	if shared && errors.Is(err, fs.ErrNotExist) {
		return noLock, nil
	} else if err != nil {
		return nil, err
	}
	dir, err := os.Open(filepath.Dir(name))
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	setLock := func(kind int16) error { return unix.FcntlFlock(file.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: kind}) }
	release := closerFunc(func() error {
		// A child that has forked, and not yet run its program, shares the descriptors.
		_, _ = setLock(unix.F_UNLCK), unix.Flock(int(dir.Fd()), unix.LOCK_UN)
		return errors.Join(file.Close(), dir.Close())
	})
	switch err := setLock(fileKind); {
	case errors.Is(err, unix.EAGAIN), errors.Is(err, unix.EACCES):
		return nil, errors.Join(ErrLocked, release())
	case err != nil:
		return nil, errors.Join(&fs.PathError{Op: "lock", Path: name, Err: err}, release())
	}
	// Some network file systems cannot lock a directory.
	if errors.Is(unix.Flock(int(dir.Fd()), dirKind|unix.LOCK_NB), unix.EAGAIN) {
		return nil, errors.Join(ErrLocked, release())
	}
	return release, nil
}
