package member

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/gofrs/flock"

	"github.com/witnesscast/witnesscast/client"
	"github.com/witnesscast/witnesscast/internal/cli/frame"
	"github.com/witnesscast/witnesscast/internal/core/position"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// positionFile follows a watch as fast as its disk allows, and never holds it up.
type positionFile struct {
	path string
	mode fs.FileMode
	lock *flock.Flock
	// output is the file that the watch prints to, if it prints to one.
	output  *os.File
	proven  bool
	writers sync.WaitGroup

	mutex         sync.Mutex
	saved, wanted client.Position
	writing       bool
	err           error
}

// openPositionFile takes a file that is missing or empty for the start. With no path
// it saves nothing. The file is this watch's alone until wait.
func openPositionFile(env *frame.Env, path string) (_ *positionFile, err error) {
	f := &positionFile{path: path, mode: 0o644}
	if file, ok := env.Stdout.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			f.output = file
		}
	}
	if err := frame.CheckReplaceable("--position-file", path); err != nil || path == "" {
		return f, err
	}
	if f.lock, err = lockBeside(path); err != nil {
		return nil, err
	}
	p, err := textfile.Load(path, 4*position.MaxBytes, position.Parse)
	if errors.Is(err, fs.ErrNotExist) {
		return f, nil
	} else if err != nil {
		_ = f.lock.Close()
		return nil, err
	}
	if info, err := os.Stat(path); err == nil {
		f.mode = info.Mode().Perm()
	}
	if f.saved = client.Position(p.String()); f.saved == "" {
		env.Warnf("%s is empty, so the watch begins at the start", path)
	}
	return f, nil
}

// lockBeside locks a hidden file, since saving replaces the one at path. The system frees
// it if the process dies.
func lockBeside(path string) (*flock.Flock, error) {
	target := path
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		target = resolved
	}
	lock := flock.New(filepath.Join(filepath.Dir(target), "."+filepath.Base(target)+".lock"))
	switch locked, err := lock.TryLock(); {
	case err != nil:
		return nil, textfile.FileError(path, err)
	case !locked:
		return nil, fmt.Errorf("%s: another watch keeps its position there; stop that one, or give this one its own file", textfile.Printable(path))
	}
	return lock, nil
}

// save returns the failure of an earlier write. The first call comes before anything
// is printed, and waits, to find a file that cannot be written.
func (f *positionFile) save(p client.Position) error {
	if f.path == "" || p == "" {
		return nil
	}
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if !f.proven {
		f.proven, f.saved, f.err = true, p, f.write(p)
	}
	if f.wanted = p; f.err == nil && !f.writing && p != f.saved {
		f.writing = true
		f.writers.Go(f.catchUp)
	}
	return f.err
}

func (f *positionFile) catchUp() {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for f.err == nil && f.saved != f.wanted {
		p := f.wanted
		f.mutex.Unlock()
		err := f.write(p)
		f.mutex.Lock()
		f.saved, f.err = p, err
	}
	f.writing = false
}

// write syncs the output first, or a loss of power could leave the position ahead of it.
func (f *positionFile) write(p client.Position) error {
	if f.output != nil {
		if err := f.output.Sync(); err != nil {
			return err
		}
	}
	return textfile.WriteAtomic(f.path, []byte(p+"\n"), f.mode)
}

// wait ends the use of the file.
func (f *positionFile) wait() error {
	if f.writers.Wait(); f.lock != nil {
		_ = f.lock.Close()
	}
	return f.err
}
