package store

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"io/fs"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const watermarkFile = "WATERMARK"

// watermark records, outside Pebble, how many commits are known to be durable.
//
// Pebble takes damage near the end of its log or manifest for a torn write, and
// opens without what followed. The watermark tells the two apart: a torn write
// was never called durable. It is raised only after an fsync, so it is never too
// high and needs no fsync of its own. A power cut may leave it low or unreadable,
// which weakens the check and does no other harm.
type watermark struct {
	mutex   sync.Mutex
	file    vfs.File // nil if the store is read-only
	commits uint64
	buffer  [8 + crc32.Size]byte
}

func openWatermark(files *fusedFS, dir string) (*watermark, error) {
	path, open := files.PathJoin(dir, watermarkFile), files.Open
	if !files.readOnly {
		open = func(path string, _ ...vfs.OpenOption) (vfs.File, error) {
			return files.OpenReadWrite(path, vfs.WriteCategoryUnspecified)
		}
	}
	file, err := open(path)
	if files.readOnly && errors.Is(err, fs.ErrNotExist) {
		return new(watermark), nil
	} else if err != nil {
		return nil, err
	}
	w := new(watermark)
	if files.readOnly {
		defer file.Close()
	} else {
		w.file = file
	}
	size, err := file.ReadAt(w.buffer[:], 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return w, err
	}
	if content, whole := unseal(w.buffer[:size]); whole && len(content) == 8 {
		w.commits = binary.BigEndian.Uint64(content)
		return w, nil
	}
	if files.readOnly {
		return w, nil
	}
	// Claim the file's room now, while a full disk only refuses a start.
	w.write()
	return w, errors.Join(file.Sync(), syncDir(files, dir))
}

func (w *watermark) raise(commits uint64) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if commits > w.commits {
		w.commits = commits
		w.write()
	}
}

func (w *watermark) write() {
	_, _ = w.file.WriteAt(seal(binary.BigEndian.AppendUint64(w.buffer[:0], w.commits)), 0) // a failure blows the fuse
}

func (w *watermark) close() error {
	if w.file == nil {
		return nil
	}
	return errors.Join(w.file.Sync(), w.file.Close())
}
