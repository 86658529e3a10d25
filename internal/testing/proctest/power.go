package proctest

import (
	"bytes"
	"encoding/json"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// A power cut is a kill, after which the test takes from the files what a disk
// might not have kept. For that, the child writes down what it syncs.

const syncLogVariable = "PROCTEST_SYNC_LOG"

// syncDelay makes each fsync slow enough for a cut to fall before it.
const syncDelay = time.Millisecond

// diskEvent is a line of the sync log. It has one of the three names.
type diskEvent struct {
	Created, Synced string
	Size            int64
	// Settled is a directory whose names so far are durable. A rename or a removal
	// counts as that too, as on a file system that keeps such changes in order.
	Settled string
}

// recordingFS is the real disk.
type recordingFS struct {
	vfs.FS
	log *os.File
}

// recordSyncs puts the child's stores on a recordingFS, if its parent has asked.
func recordSyncs() {
	if path := os.Getenv(syncLogVariable); path != "" {
		log, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
		if err != nil {
			panic(err)
		}
		vfs.Default = &recordingFS{FS: vfs.Default, log: log}
	}
}

func (r *recordingFS) record(event diskEvent) error { return json.NewEncoder(r.log).Encode(event) }

func (r *recordingFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := r.FS.Create(name, category)
	return &recordingFile{File: file, disk: r, name: name}, errors.Join(err, r.record(diskEvent{Created: name}))
}

func (r *recordingFS) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := r.FS.ReuseForWrite(old, name, category)
	return &recordingFile{File: file, disk: r, name: name}, errors.Join(err, r.record(diskEvent{Created: name}))
}

func (r *recordingFS) OpenDir(name string) (vfs.File, error) {
	file, err := r.FS.OpenDir(name)
	return &recordingFile{File: file, disk: r, name: name, isDir: true}, err
}

func (r *recordingFS) Rename(old, name string) error {
	if err := r.record(diskEvent{Settled: r.PathDir(name)}); err != nil {
		return err
	}
	return r.FS.Rename(old, name)
}

func (r *recordingFS) Remove(name string) error {
	if err := r.record(diskEvent{Settled: r.PathDir(name)}); err != nil {
		return err
	}
	return r.FS.Remove(name)
}

type recordingFile struct {
	vfs.File
	disk    *recordingFS
	name    string
	isDir   bool
	written atomic.Int64
}

func (f *recordingFile) Write(data []byte) (int, error) {
	count, err := f.File.Write(data)
	f.written.Add(int64(count))
	return count, err
}

func (f *recordingFile) SyncData() error { return f.Sync() }

func (f *recordingFile) Sync() error {
	event := diskEvent{Synced: f.name, Size: f.written.Load()}
	if f.isDir {
		event = diskEvent{Settled: f.name}
	}
	time.Sleep(syncDelay)
	if err := f.File.Sync(); err != nil {
		return err
	}
	return f.disk.record(event)
}

// CutPower takes unsynced writes from the files of a process that ran with this
// SyncLog and is dead: new files vanish, and others lose their ends, wholly or in
// part. It returns the number of files that it has changed.
func CutPower(syncLog string, random *rand.Rand) (changed int, _ error) {
	log, err := os.ReadFile(syncLog)
	if err != nil {
		return 0, err
	}
	synced, unsettled := make(map[string]int64), make(map[string]bool)
	for line := range bytes.Lines(log) {
		var event diskEvent
		switch err := json.Unmarshal(line, &event); {
		case err != nil: // the kill has cut it short
		case event.Created != "":
			synced[event.Created], unsettled[event.Created] = 0, true
		case event.Synced != "":
			synced[event.Synced] = event.Size
		default:
			for name := range unsettled {
				if strings.HasPrefix(name, event.Settled+string(os.PathSeparator)) {
					delete(unsettled, name)
				}
			}
		}
	}
	for name, size := range synced {
		info, err := os.Stat(name)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			continue
		case err != nil:
		case unsettled[name]:
			err = os.Remove(name)
		case info.Size() > size:
			err = os.Truncate(name, size+random.Int64N(2)*random.Int64N(info.Size()-size))
		default:
			continue
		}
		if changed++; err != nil {
			return 0, err
		}
	}
	return changed, os.Remove(syncLog)
}
