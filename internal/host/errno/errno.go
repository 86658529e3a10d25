// Package errno recognises failures that each operating system numbers in its own way.
package errno

import (
	"errors"
	"slices"
	"syscall"
)

// Refused reports whether nothing listened at the address that was dialled.
func Refused(err error) bool { return errors.Is(err, refused) }

// DiskFull reports whether a disk, or the user's share of it, has no room.
func DiskFull(err error) bool {
	return slices.ContainsFunc(diskFull, func(number syscall.Errno) bool { return errors.Is(err, number) })
}
