//go:build unix

package store

import (
	"os"
	"path/filepath"
	"syscall"
)

// GiveLike hands a file that root has made to the owner of model, who could not
// use it otherwise. For any other user it does nothing.
func GiveLike(path, model string) error {
	if os.Geteuid() != 0 {
		return nil
	}
	info, err := os.Stat(model)
	if err != nil {
		return err
	}
	if owner, known := info.Sys().(*syscall.Stat_t); known && owner.Uid != 0 {
		return os.Lchown(path, int(owner.Uid), int(owner.Gid))
	}
	return nil
}

func inheritOwner(path string) error { return GiveLike(path, filepath.Dir(path)) }
