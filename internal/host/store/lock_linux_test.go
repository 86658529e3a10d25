package store

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Locks of the two kinds conflict within one process as they do between two.
func TestTheLockOutlastsAReadAndShutsOutPebbles(t *testing.T) {
	s, dir := running(t)
	path := filepath.Join(dir, LockFile)
	_, err := os.ReadFile(path)
	must(t, err)
	if _, err := vfs.Default.Lock(path); err == nil {
		t.Fatal("Pebble's lock was taken beside the store's")
	}
	_, err = Open(dir, testOwner, Options{ReadOnly: true})
	wantError(t, err, ErrLocked)
	must(t, os.Remove(path))
	_, err = Open(dir, testOwner, mendable)
	wantError(t, err, ErrLocked)
	must(t, s.Close())

	pebbles, err := vfs.Default.Lock(path)
	must(t, err)
	defer pebbles.Close()
	_, err = Open(dir, testOwner, mendable)
	wantError(t, err, ErrLocked)
}

func TestWhatRootMakesBelongsToTheDirectorysOwner(t *testing.T) {
	const service = 12345
	home := t.TempDir()
	if os.Chown(home, service, service) != nil {
		t.Skip("only root can give files away")
	}
	dir := filepath.Join(home, "store")
	must(t, Create(dir, testOwner, mendable))
	must(t, save(reopen(t, dir), numbered(0)...))
	paths, _ := filepath.Glob(dir + "/*")
	for _, path := range append(paths, dir) {
		if info, err := os.Stat(path); err == nil && info.Sys().(*syscall.Stat_t).Uid != service {
			t.Errorf("%s is not the service's", path)
		}
	}
}
