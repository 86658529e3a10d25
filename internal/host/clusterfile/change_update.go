package clusterfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const lockPatience, lockPause = 5 * time.Second, 20 * time.Millisecond

// AddSignaturesTo merges the change with the copy in a file, and leaves the result in
// both. Others may sign that file at the same time.
func (c *Change) AddSignaturesTo(path string) error {
	unlock, err := lock(path + ".lock")
	if err != nil {
		return err
	}
	defer unlock()
	stored, err := LoadChange(path)
	if err != nil {
		return err
	}
	if c.Merge(stored.Change) != nil {
		return fmt.Errorf("%s was replaced by another change meanwhile, and nothing was signed", path)
	}
	info, err := os.Stat(path)
	if err != nil {
		return textfile.FileError(path, err)
	}
	return textfile.WriteAtomic(path, c.Encode(), info.Mode().Perm())
}

func lock(path string) (unlock func(), _ error) {
	for began := time.Now(); ; time.Sleep(lockPause) {
		switch err := os.Mkdir(path, 0o700); {
		case err == nil:
			return func() { _ = os.Remove(path) }, nil
		case !errors.Is(err, fs.ErrExist):
			return nil, textfile.FileError(path, err)
		case time.Since(began) > lockPatience:
			return nil, fmt.Errorf("%s exists, so someone else is signing; if nobody is, remove it", path)
		}
	}
}
