package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"syscall"

	"github.com/cockroachdb/pebble/v2"

	"github.com/witnesscast/witnesscast/internal/host/errno"
)

// corruption is damage that the store has found by itself.
type corruption string

func (c corruption) Error() string { return string(c) }

// explain gives a failure its place and its remedy.
func explain(dir string, cause error) error {
	switch {
	case errno.DiskFull(cause):
		return fmt.Errorf("the disk that holds %s is full (%w); make room and start the member again: nothing that it acknowledged is lost", dir, cause)
	case pebble.IsCorruptionError(cause), errors.As(cause, new(corruption)):
		return damaged(dir, cause)
	case outOfDescriptors(cause):
		return fmt.Errorf("cannot use the store in %s (%w); raise the limit on open files, as with `ulimit -n`, and start the member again", dir, cause)
	case errors.Is(cause, fs.ErrPermission):
		return fmt.Errorf("cannot use the store in %s (%w); run the member as the user who owns that directory", dir, cause)
	default:
		return fmt.Errorf("cannot use the store in %s (%w); check the disk and start the member again", dir, cause)
	}
}

type damageError struct {
	dir   string
	cause error
}

func damaged(dir string, cause error) error { return damageError{dir, cause} }

func (e damageError) Error() string {
	return fmt.Sprintf("the store in %s is %v (%v); move it away and run `wcast rejoin` on the member's directory, to fetch the log from its peers, or `wcast restore` a backup", e.dir, ErrDamaged, e.cause)
}

func (e damageError) Unwrap() []error { return []error{ErrDamaged, e.cause} }

// Damage says what is wrong in an ErrDamaged, without the remedy, which suits only
// a member's own store.
func Damage(err error) string {
	if damage, is := errors.AsType[damageError](err); is {
		err = damage.cause
	}
	return err.Error()
}

// Condemn fails the store over a fault in what it holds, unless it has failed already.
func (s *Store) Condemn(fault error) error { return s.check(corruption(fault.Error())) }

func noState(dir string) error {
	return fmt.Errorf("%s holds %w, and a member that forgets its votes may contradict them; if its disk is not mounted, mount it; if the state is lost, run `wcast rejoin` on the member's directory, or `wcast restore` a backup", dir, ErrNoState)
}

// readError takes it for damage if a file is not all there, or has a bad sector.
func readError(path string, err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return corruption(path + " is missing or cut short")
	case errors.Is(err, syscall.EIO):
		return corruption(path + " cannot be read from the disk")
	}
	return err
}

func outOfDescriptors(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}

// fromDisk tells an error of the operating system from one about what was read.
func fromDisk(err error) bool {
	var number syscall.Errno
	return errors.As(err, &number) && !errors.Is(err, fs.ErrNotExist)
}
