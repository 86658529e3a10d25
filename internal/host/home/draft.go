package home

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/host/store"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const (
	privateDir  fs.FileMode = 0o700
	privateFile fs.FileMode = 0o600
	publicDir   fs.FileMode = 0o755
	publicFile  fs.FileMode = 0o644
)

// draft makes new files, never replaces one, and takes back its own work if any
// of it fails. After the first failure its methods do nothing.
type draft struct {
	made []string
	err  error
}

// vacant fails the draft before it has begun, if one of the paths is taken.
func (d *draft) vacant(paths ...string) {
	if taken := slices.IndexFunc(paths, exists); taken >= 0 && d.err == nil {
		d.err = takenError{paths[taken]}
	}
}

// dir makes a directory and its parents, where they are missing.
func (d *draft) dir(path string, mode fs.FileMode) {
	if info, err := os.Stat(path); d.err != nil || err == nil && info.IsDir() {
		return
	}
	parent := filepath.Dir(filepath.Clean(path))
	if parent != path {
		d.dir(parent, publicDir)
	}
	d.newDir(path, mode)
}

func (d *draft) newDir(path string, mode fs.FileMode) {
	if d.err != nil {
		return
	}
	if err := os.Mkdir(path, mode); err != nil {
		d.fail(path, textfile.FileError(path, err))
		return
	}
	d.made = append(d.made, path)
	d.err = textfile.SyncDir(filepath.Dir(filepath.Clean(path)))
}

func (d *draft) file(path string, data []byte, mode fs.FileMode) {
	if d.err != nil {
		return
	}
	if err := textfile.WriteNew(path, data, mode); err != nil {
		d.fail(path, err)
		return
	}
	d.made = append(d.made, path)
}

// store makes an empty store. Its directory may be there already, if it is
// empty: a new disk may be mounted on it.
func (d *draft) store(h *Home, first ...kv.Write) {
	dir := h.StoreDir()
	if d.dir(dir, privateDir); d.err != nil {
		return
	}
	if _, err := os.ReadDir(dir); err != nil {
		d.err = textfile.FileError(dir, err)
		return
	}
	if h.HasState() {
		d.err = takenError{dir}
		return
	}
	d.err = store.Create(dir, h.Owner(), store.Options{Small: true}, first...)
	if !errors.Is(d.err, store.ErrExists) && !errors.Is(d.err, store.ErrLocked) {
		d.made = append(append(d.made, filepath.Join(dir, store.LockFile)), h.storeFiles()...)
	}
}

func (d *draft) fail(path string, err error) {
	if errors.Is(err, fs.ErrExist) {
		err = takenError{path}
	}
	d.err = err
}

// finish returns the first failure, after removing what the draft made. It
// removes no directory in which someone else has put a file meanwhile.
func (d *draft) finish() error {
	if d.err != nil {
		for _, path := range slices.Backward(d.made) {
			_ = os.Remove(path)
		}
	}
	return d.err
}

type takenError struct{ path string }

func (e takenError) Error() string {
	return fmt.Sprintf("%s already exists, and keys and state are never overwritten; choose another directory, or move that away", e.path)
}

func (takenError) Unwrap() error { return fs.ErrExist }
