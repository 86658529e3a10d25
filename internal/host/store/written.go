package store

import (
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// written knows the files that a store holds open for writing. Nothing reads
// them before the next start, which is too late to learn that they were harmed.
type written struct{ files sync.Map }

// openFile is what one of them should hold.
type openFile struct {
	name string
	// identity is nil unless the disk is real.
	identity os.FileInfo

	mutex    sync.Mutex
	size     int64
	checksum uint32
}

func (w *written) add(disk *fusedFS, name string) *openFile {
	file := &openFile{name: name}
	if disk.FS == vfs.Default {
		file.identity, _ = os.Stat(name) // without it, the other checks remain
	}
	w.files.Store(name, file)
	return file
}

func (w *written) remove(file *openFile) { w.files.CompareAndDelete(file.name, file) }

// check returns the first fault that inspect finds in a file that is still open.
func (w *written) check(inspect func(*openFile) error) (err error) {
	w.files.Range(func(name, file any) bool {
		fault := inspect(file.(*openFile))
		if current, _ := w.files.Load(name); current == file {
			err = fault
		}
		return err == nil
	})
	return err
}

func (f *openFile) appended(data []byte) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.size += int64(len(data))
	if !isSegment(f.name) { // each body has a checksum of its own
		f.checksum = crc32.Update(f.checksum, castagnoli, data)
	}
}

func (f *openFile) expected() (size int64, checksum uint32) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	return f.size, f.checksum
}

// inPlace checks that the name still leads to the file, and to all of it.
func (f *openFile) inPlace(disk *fusedFS) error {
	size, _ := f.expected()
	info, err := disk.Stat(f.name)
	if err == nil && info.Size() < size {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		return readError(f.name, err)
	}
	if now, err := os.Stat(f.name); f.identity != nil && err == nil && !os.SameFile(now, f.identity) {
		return corruption(f.name + " was replaced by another file")
	}
	return nil
}

// readsBack checks the bytes that were appended.
func (f *openFile) readsBack(disk *fusedFS) error {
	size, checksum := f.expected()
	if size == 0 || isSegment(f.name) {
		return nil
	}
	file, err := disk.Open(f.name)
	if err != nil {
		return readError(f.name, err)
	}
	defer file.Close()
	hash := crc32.New(castagnoli)
	if _, err := io.CopyN(hash, file, size); err != nil {
		return readError(f.name, err)
	}
	if hash.Sum32() != checksum {
		return corruption(fmt.Sprintf("%s does not hold what was written to it", f.name))
	}
	return nil
}
