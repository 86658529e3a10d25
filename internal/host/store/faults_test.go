package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/witnesscast/witnesscast/internal/core/kv"
)

var countKey = []byte("count")

func bodyKey(number int) []byte { return binary.BigEndian.AppendUint32([]byte("b"), uint32(number)) }

func body(number, size int) []byte {
	return bytes.Repeat(fmt.Appendf(nil, "%07d.", number), size/8+1)[:size]
}

// numbered is one of a series of commits, each with a body and the count so far.
func numbered(number int) []kv.Write {
	size := []int{bulkBytes, 4 << 10, bulkBytes + 1}[number%3]
	return []kv.Write{
		{Key: bodyKey(number), Value: body(number, size)},
		{Key: countKey, Value: binary.BigEndian.AppendUint32(nil, uint32(number+1))},
	}
}

// readCommits returns the store's error, or an errWrongData unless the store
// holds a whole prefix of the series that is at least this long.
func readCommits(s *Store, atLeast int) error {
	seen, intact := 0, true
	err := s.Scan([]byte("b"), []byte("c"), func(key, value []byte) bool {
		intact = bytes.Equal(key, bodyKey(seen)) && bytes.Equal(value, numbered(seen)[0].Value)
		seen++
		return intact
	})
	if !intact {
		return fmt.Errorf("%w: body %d", errWrongData, seen-1)
	}
	count, _, getErr := s.Get(countKey)
	if err := errors.Join(err, getErr); err != nil {
		return err
	}
	if seen < atLeast || (seen > 0 && !bytes.Equal(count, numbered(seen - 1)[1].Value)) {
		return fmt.Errorf("%w: %d bodies and the count %x, after %d commits", errWrongData, seen, count, atLeast)
	}
	return nil
}

var errWrongData = errors.New("wrong data")

func filesLike(t *testing.T, files vfs.FS, pattern string) (paths []string) {
	names, err := files.List(testDir)
	must(t, err)
	for _, name := range slices.Sorted(slices.Values(names)) {
		if like, _ := path.Match(pattern, name); like {
			paths = append(paths, testDir+"/"+name)
		}
	}
	return paths
}

func rewrite(t *testing.T, files vfs.FS, name string, change func([]byte) []byte) {
	file, err := files.Open(name)
	must(t, err)
	content, err := io.ReadAll(file)
	must(t, errors.Join(err, file.Close()))
	file, err = files.Create(name, vfs.WriteCategoryUnspecified)
	must(t, err)
	_, err = file.Write(change(content))
	must(t, errors.Join(err, file.Close()))
}

// copyOf is the disk as a killed process leaves it.
func copyOf(files *vfs.MemFS) *vfs.MemFS {
	return files.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 100, RNG: rand.New(rand.NewPCG(0, 0))})
}

// work opens the store, commits through flushes and a compaction, and closes it.
func work(files vfs.FS, saved *atomic.Int64) error {
	s, err := Open(testDir, testOwner, on(files))
	if err != nil {
		return err
	}
	s.bodies.segmentBytes = 2 * bulkBytes
	for number := int(saved.Load()); number < 10 && err == nil; number++ {
		if err = save(s, numbered(number)...); err == nil {
			saved.Add(1)
		}
		if err == nil && number%2 == 1 && number < 9 {
			err = s.check(s.db.Flush())
		}
	}
	if err == nil {
		err = s.check(nil)
	}
	return errors.Join(err, s.Close())
}

// beforeWrites calls visit before each change to the disk, one call at a time.
func beforeWrites(files vfs.FS, visit func(errorfs.Op) error) vfs.FS {
	var mutex sync.Mutex
	return errorfs.Wrap(files, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() != errorfs.OpIsWrite || op.Kind == errorfs.OpLock || op.Kind == errorfs.OpFileClose {
			return nil
		}
		mutex.Lock()
		defer mutex.Unlock()
		return visit(op)
	}))
}

func TestPowerCutAtEveryWrite(t *testing.T) {
	type crash struct {
		files *vfs.MemFS
		saved int
	}
	var crashes []crash
	var saved atomic.Int64
	files, random := vfs.NewCrashableMem(), rand.New(rand.NewPCG(1, 1))
	must(t, Create(testDir, testOwner, on(files)))
	must(t, work(beforeWrites(files, func(errorfs.Op) error {
		// Every other cut keeps some of what was not synced.
		promised, kept := int(saved.Load()), len(crashes)%2*50
		crashes = append(crashes, crash{files.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: kept, RNG: random}), promised})
		return nil
	}), &saved))
	if len(crashes) < 50 {
		t.Fatalf("only %d writes", len(crashes))
	}
	for _, c := range crashes {
		s := open(t, c.files)
		must(t, errors.Join(readCommits(s, c.saved), s.Close()))
	}
}

func TestDiskFillsAtEveryWrite(t *testing.T) {
	empty := vfs.NewCrashableMem()
	must(t, Create(testDir, testOwner, on(empty)))
	for room := 0; ; room++ {
		var saved atomic.Int64
		files, left := copyOf(empty), room
		err := work(beforeWrites(files, func(op errorfs.Op) error {
			if left--; left < 0 && op.Kind != errorfs.OpFilePreallocate {
				return syscall.ENOSPC
			}
			return nil
		}), &saved)
		if left >= 0 && err == nil {
			if room < 50 {
				t.Fatalf("only %d writes", room)
			}
			return
		}
		// Close is silent about a compaction that failed just before it.
		if err != nil || saved.Load() < 10 {
			wantError(t, err, syscall.ENOSPC, testDir, "make room")
		}
		// What was acknowledged must not rest on unsynced data either.
		s := open(t, files.CrashClone(vfs.CrashCloneCfg{}))
		must(t, errors.Join(readCommits(s, int(saved.Load())), save(s), s.Close()))
	}
}

func TestFailedStoreStaysFailed(t *testing.T) {
	var failing atomic.Bool
	s := create(t, beforeWrites(vfs.NewMem(), func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileSyncData && failing.Swap(false) {
			return syscall.EIO
		}
		return nil
	}))
	failing.Store(true)
	wantError(t, save(s, numbered(0)...), syscall.EIO, "check the disk")
	// A second fsync may succeed although the first one's data is gone.
	wantError(t, save(s, numbered(1)...), syscall.EIO)
	_, _, err := s.Get(bodyKey(0))
	wantError(t, err, syscall.EIO)
	must(t, s.Close())
}

// worked is a disk with commits in tables, segments and the log.
func worked(t *testing.T) *vfs.MemFS {
	files := vfs.NewCrashableMem()
	must(t, Create(testDir, testOwner, on(files)))
	must(t, work(files, new(atomic.Int64)))
	return files
}

func TestTornLastWriteIsDropped(t *testing.T) {
	files := vfs.NewCrashableMem()
	s := create(t, files)
	must(t, save(s, numbered(0)...))
	commit, err := s.Apply(numbered(1))
	must(t, errors.Join(err, commit.batch.SyncWait()))
	killed := copyOf(files)
	must(t, errors.Join(commit.Wait(), s.Close()))

	for name, tear := range map[string]func([]byte) []byte{
		"cut short": func(log []byte) []byte { return log[:len(log)-100] },
		"zeroed":    func(log []byte) []byte { return append(log[:len(log)-100], make([]byte, 4096)...) },
		"garbled":   func(log []byte) []byte { return append(log[:len(log)-100], body(9, 4096)...) },
	} {
		torn := copyOf(killed)
		logs := filesLike(t, torn, "*.log")
		rewrite(t, torn, logs[len(logs)-1], tear)
		s := open(t, torn)
		if _, found, _ := s.Get(bodyKey(1)); found {
			t.Errorf("%s: the torn commit is there", name)
		}
		must(t, errors.Join(readCommits(s, 1), s.Close()))
	}
}

func TestDamageIsNeverSilent(t *testing.T) {
	sound := worked(t)
	flip := func(eighths int) func([]byte) []byte {
		return func(content []byte) []byte {
			if len(content) > 0 {
				content[len(content)*eighths/8] ^= 0x10
			}
			return content
		}
	}
	harms := map[string]func([]byte) []byte{
		"early flip": flip(1), "middle flip": flip(4), "late flip": flip(7), "removed": nil,
		"halved":  func(content []byte) []byte { return content[:len(content)/2] },
		"emptied": func([]byte) []byte { return nil },
	}
	refused := make(map[string]bool)
	for _, name := range filesLike(t, sound, "*") {
		for harm, change := range harms {
			files := copyOf(sound)
			if change == nil {
				must(t, files.Remove(name))
			} else {
				rewrite(t, files, name, change)
			}
			// The second start must not forget what the first one found.
			for range 2 {
				s, err := Open(testDir, testOwner, on(files))
				if err == nil {
					err = readCommits(s, 10)
					_ = s.Close() // a compaction may find damage that we did not read
				}
				if err == nil {
					break
				}
				if !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), "wcast rejoin") {
					t.Errorf("%s %s: %v", name, harm, err)
				}
				refused[strings.Trim(path.Base(name), "0123456789-.")] = true
			}
		}
	}
	for _, kind := range []string{"log", "sst", "bodies", "MANIFEST", OwnerFile} {
		if !refused[kind] {
			t.Errorf("no damage to a file of kind %s was noticed", kind)
		}
	}
}

func TestWatermarkCatchesWhatPebbleTakesForATornWrite(t *testing.T) {
	files := worked(t)
	for _, log := range filesLike(t, files, "*.log") {
		rewrite(t, files, log, func(content []byte) []byte { return content[:20] })
	}
	_, err := Open(testDir, testOwner, on(files))
	wantError(t, err, ErrDamaged, "10 commits were saved, and only 8")

	must(t, files.Remove(testDir+"/"+watermarkFile))
	s := open(t, files)
	defer s.Close()
	wantError(t, readCommits(s, 10), errWrongData)
}
