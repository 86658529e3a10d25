package textfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
)

// WriteNew creates a file, durably. It never replaces one: the error then
// matches fs.ErrExist.
func WriteNew(path string, data []byte, mode fs.FileMode) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return FileError(path, err)
	}
	if err := fill(file, data); err != nil {
		_ = os.Remove(path)
		return FileError(path, err)
	}
	return SyncDir(filepath.Dir(path))
}

// WriteAtomic creates or replaces a file, durably. After a crash the path holds
// all of the old content or all of the new.
func WriteAtomic(path string, data []byte, mode fs.FileMode) error {
	// Renaming over a link would leave the file that it names behind, out of date.
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	file, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return FileError(path, err)
	}
	err = errors.Join(file.Chmod(mode), fill(file, data))
	if err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		_ = os.Remove(file.Name())
		return FileError(path, err)
	}
	return SyncDir(filepath.Dir(path))
}

// SyncDir makes the names in a directory durable.
func SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // It has no such call.
	}
	handle, err := os.Open(dir)
	if err == nil {
		err = errors.Join(handle.Sync(), handle.Close())
	}
	if err != nil {
		return FileError(dir, err)
	}
	return nil
}

func fill(file *os.File, data []byte) error {
	_, err := file.Write(data)
	if err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}
