package store

import (
	"bytes"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/witnesscast/witnesscast/internal/core/kv"
)

const testEras = 4

func eraBody(era byte) kv.Write {
	return kv.Write{Key: []byte{bodyPrefix, era}, Value: bytes.Repeat([]byte{era}, bulkBytes)}
}

// fillEras writes one body in each era, and deletes all but the last.
func fillEras(t *testing.T, s *Store) {
	for era := range byte(testEras) {
		commit, err := s.ApplyInNewEra(uint32(era), []kv.Write{eraBody(era)})
		must(t, err)
		must(t, commit.Wait())
	}
	must(t, save(s, kv.Write{Key: []byte{bodyPrefix}, End: eraBody(testEras - 1).Key, Delete: true}))
}

func wantLastEraAlone(t *testing.T, s *Store, files vfs.FS) {
	t.Helper()
	must(t, s.Reclaim(t.Context(), testEras-1))
	must(t, s.Inspect(t.Context()))
	names, err := files.List(testDir)
	must(t, err)
	segments, last := slices.DeleteFunc(names, func(name string) bool { return !isSegment(name) }), eraBody(testEras-1)
	if kept := scan(t, s, nil, nil, testEras); len(segments) != 1 || !slices.Equal(kept, []string{string(last.Key) + "=" + string(last.Value)}) || s.LostBodies() > 0 {
		t.Fatalf("it has %d bodies in %v, and %d lost", len(kept), segments, s.LostBodies())
	}
	must(t, s.Close())
}

func TestReclaimSurvivesAPowerCutAtAnyPoint(t *testing.T) {
	files := vfs.NewCrashableMem()
	var cutting atomic.Bool
	left := make(chan *vfs.MemFS, 256)
	s := create(t, errorfs.Wrap(files, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if cutting.Load() && op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			left <- files.CrashClone(vfs.CrashCloneCfg{})
		}
		return nil
	})))
	fillEras(t, s)
	cutting.Store(true)
	must(t, s.Reclaim(t.Context(), testEras-1))
	cutting.Store(false)
	wantLastEraAlone(t, s, files)
	if close(left); len(left) < testEras {
		t.Fatalf("the power was cut only %d times", len(left))
	}
	for after := range left {
		wantLastEraAlone(t, open(t, after), after)
	}
}

// crampedFS has room for the log's next few records, and for no new file.
type crampedFS struct {
	vfs.FS
	full atomic.Bool
}

func (f *crampedFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if f.full.Load() {
		return nil, syscall.ENOSPC
	}
	return f.FS.Create(name, category)
}

func (f *crampedFS) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{AvailBytes: 4096}, nil
}

func TestReclaimWorksOnANearlyFullDisk(t *testing.T) {
	files := &crampedFS{FS: vfs.NewMem()}
	s := create(t, files)
	must(t, save(s, kv.Write{Key: []byte("index"), Value: make([]byte, 2*compactBytes)}))
	must(t, s.db.Flush())
	must(t, save(s, kv.Write{Key: []byte("i"), End: []byte("j"), Delete: true}))
	fillEras(t, s)
	files.full.Store(true)
	wantLastEraAlone(t, s, files)
}

func TestDeletedRangeTakesItsLostBodiesAlong(t *testing.T) {
	files := vfs.NewMem()
	s := create(t, files)
	s.mendable = true
	must(t, save(s, eraBody(0)))
	must(t, files.Remove(s.bodies.path(1)))
	_, _, err := s.Get(eraBody(0).Key)
	wantError(t, err, kv.ErrLost)
	must(t, save(s, kv.Write{Key: []byte{bodyPrefix}, End: eraBody(1).Key, Delete: true}))
	if s.LostBodies() > 0 {
		t.Error("it still waits for a body that is pruned")
	}
	must(t, s.Close())
}
