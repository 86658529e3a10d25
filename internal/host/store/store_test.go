package store

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"github.com/witnesscast/witnesscast/internal/core/kv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const testDir = "/member/store"

var testOwner = Owner{ClusterID: [32]byte{1}, Key: [64]byte{2}}

// failer is what testing.T and rapid.T share.
type failer interface {
	Helper()
	Fatalf(format string, arguments ...any)
}

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func wantError(t *testing.T, err, kind error, phrases ...string) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("got %v, want %v", err, kind)
	}
	for _, phrase := range phrases {
		if !strings.Contains(err.Error(), phrase) {
			t.Errorf("%q does not mention %q", err, phrase)
		}
	}
}

func on(files vfs.FS) Options { return Options{FS: files, Small: true} }

func open(t failer, files vfs.FS) *Store {
	t.Helper()
	s, err := Open(testDir, testOwner, on(files))
	must(t, err)
	return s
}

func create(t failer, files vfs.FS) *Store {
	t.Helper()
	must(t, Create(testDir, testOwner, on(files)))
	return open(t, files)
}

func save(s *Store, writes ...kv.Write) error {
	commit, err := s.Apply(writes)
	if err != nil {
		return err
	}
	return commit.Wait()
}

func scan(t failer, reader kv.Reader, from, to []byte, limit int) (found []string) {
	must(t, reader.Scan(from, to, func(key, value []byte) bool {
		found = append(found, string(key)+"="+string(value))
		return len(found) < limit
	}))
	return found
}

func TestStoreReadsLikeMemory(t *testing.T) {
	keys := rapid.SliceOfN(rapid.SampledFrom([]byte{1, 'b', 0xff}), 1, 2)
	bounds := rapid.OneOf(keys, rapid.Just[[]byte](nil), rapid.Just([]byte{0}))
	writes := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) kv.Write {
		size := rapid.SampledFrom([]int{0, 1, 100, bulkBytes}).Draw(t, "size")
		value := bytes.Repeat([]byte{rapid.Byte().Draw(t, "fill")}, size)
		return kv.Write{Key: keys.Draw(t, "key"), Value: value, Delete: rapid.Bool().Draw(t, "delete")}
	}), 0, 5)
	files := vfs.NewMem()
	s, model := create(t, files), new(kv.Memory)
	defer func() { must(t, s.Close()) }()
	for seed := range 300 {
		batch := writes.Example(seed)
		commit, err := s.Apply(batch)
		must(t, err)
		model.Apply(batch)

		key := keys.Example(seed)
		got, found, err := s.Get(key)
		if want, exists, _ := model.Get(key); err != nil || found != exists || !bytes.Equal(got, want) {
			t.Fatalf("seed %d: Get(%q) = %q, %v, %v; want %q, %v", seed, key, got, found, err, want, exists)
		}
		from, to, limit := bounds.Example(2*seed), bounds.Example(2*seed+1), 1+seed%12
		if got, want := scan(t, s, from, to, limit), scan(t, model, from, to, limit); !slices.Equal(got, want) {
			t.Fatalf("seed %d: Scan(%q, %q) = %q, want %q", seed, from, to, got, want)
		}
		must(t, commit.Wait())
		if seed%30 == 0 {
			must(t, s.Close())
			s = open(t, files)
		}
	}
}

func TestValueLargerThanMemtable(t *testing.T) {
	files := vfs.NewMem()
	s, value := create(t, files), body(1, 2*smallMemtableBytes)
	must(t, errors.Join(save(s, kv.Write{Key: []byte("a"), Value: value}, kv.Write{Key: []byte("b"), Value: value}), s.Close()))
	s = open(t, files)
	defer s.Close()
	for _, key := range []string{"a", "b"} {
		if got, _, err := s.Get([]byte(key)); err != nil || !bytes.Equal(got, value) {
			t.Fatalf("read %d of %d bytes: %v", len(got), len(value), err)
		}
	}
}

func TestBodiesInBulkAreWrittenOnce(t *testing.T) {
	files := vfs.NewMem()
	s := create(t, files)
	defer s.Close()
	s.bodies.segmentBytes = 4 * bulkBytes
	for number := range 12 {
		must(t, save(s, kv.Write{Key: bodyKey(number), Value: body(number, bulkBytes)}))
	}
	if segments, logged := filesLike(t, files, "*.bodies"), s.db.Metrics().WAL.BytesIn; len(segments) != 3 || logged > 12*200 {
		t.Fatalf("the bodies are in %v, and Pebble took %d bytes", segments, logged)
	}
}

func TestSharedCacheKeepsRoomBesideMemtables(t *testing.T) {
	options := Options{FS: vfs.NewMem(), Cache: NewCache(128 << 10), Small: true}
	defer options.Cache.Close()
	must(t, Create(testDir, testOwner, options))
	s, err := Open(testDir, testOwner, options)
	must(t, err)
	defer s.Close()
	must(t, errors.Join(save(s, numbered(0)...), s.db.Flush()))
	must(t, readCommits(s, 1))
	if options.Cache.blocks.Size() == 0 {
		t.Fatal("no block is cached")
	}
}

func TestOpenRefusesWhatIsNotItsOwn(t *testing.T) {
	files := vfs.NewMem()
	opening := func(owner Owner) error {
		_, err := Open(testDir, owner, on(files))
		return err
	}
	wantError(t, opening(testOwner), ErrNoState, testDir, "wcast rejoin")
	must(t, files.MkdirAll(testDir+"/lost+found", 0o700))
	wantError(t, opening(testOwner), ErrNoState)

	must(t, create(t, files).Close())
	wantError(t, Create(testDir, testOwner, on(files)), ErrExists, testDir)
	wantError(t, opening(Owner{Key: testOwner.Key}), ErrOtherOwner, "another cluster file")
	wantError(t, opening(Owner{ClusterID: testOwner.ClusterID}), ErrOtherOwner, "another member's key")
	rewrite(t, files, testDir+"/"+OwnerFile, func([]byte) []byte { return testOwner.encode(formatVersion + 1) })
	wantError(t, opening(testOwner), ErrOtherVersion, "version 2", "version 2")
}

func TestSecondOpenIsRefusedUnderAnyName(t *testing.T) {
	dir, alias := filepath.Join(t.TempDir(), "store"), filepath.Join(t.TempDir(), "alias")
	must(t, errors.Join(Create(dir, testOwner, on(nil)), os.Symlink(dir, alias)))
	s, err := Open(dir, testOwner, on(nil))
	must(t, err)
	for _, name := range []string{dir, alias, dir + "/."} {
		_, err := Open(name, testOwner, on(nil))
		wantError(t, err, ErrLocked, name, "running already")
	}
	must(t, s.Close())
	s, err = Open(alias, testOwner, on(nil))
	must(t, err)
	must(t, s.Close())
}

func TestMisuseIsAnError(t *testing.T) {
	s := create(t, vfs.NewMem())
	for _, key := range [][]byte{nil, lastKey} {
		if _, err := s.Apply([]kv.Write{{Key: key}}); err == nil {
			t.Errorf("the key %q was taken", key)
		}
	}
	commit, err := s.Apply(numbered(0))
	must(t, errors.Join(err, s.Close(), s.Close()))
	must(t, commit.Wait())
	_, _, err = s.Get([]byte("b"))
	wantError(t, err, ErrClosed)
	wantError(t, s.Scan(nil, nil, nil), ErrClosed)
	wantError(t, save(s), ErrClosed)
}

func FuzzOwnerFile(f *testing.F) {
	good := testOwner.encode(formatVersion)
	f.Add(good[:len(good)-4])
	f.Add([]byte(ownerMagic))
	f.Fuzz(func(t *testing.T, content []byte) {
		for _, file := range [][]byte{content, seal(slices.Clip(content))} {
			if err := testOwner.match(testDir, file); (err == nil) != bytes.Equal(file, good) {
				t.Fatalf("%q gives %v", file, err)
			}
		}
	})
}

func onDisk(b *testing.B) *Store {
	dir := b.TempDir()
	must(b, Create(dir, testOwner, Options{}))
	s, err := Open(dir, testOwner, Options{})
	must(b, err)
	b.Cleanup(func() { must(b, s.Close()) })
	return s
}

func BenchmarkSaveBodies(b *testing.B) {
	s, value := onDisk(b), body(0, 512<<10)
	b.SetBytes(int64(len(value)))
	for number := 0; b.Loop(); number++ {
		must(b, save(s, kv.Write{Key: bodyKey(number), Value: value}))
	}
}

// BenchmarkRetryKeys looks up and stores random keys, the worst case for Pebble.
func BenchmarkRetryKeys(b *testing.B) {
	s, random := onDisk(b), rand.NewChaCha8([32]byte{})
	var writes []kv.Write
	for b.Loop() {
		record := make([]byte, 33+70)
		_, _ = random.Read(record)
		record[0] = 'k'
		if _, found, err := s.Get(record[:33]); found || err != nil {
			b.Fatal(found, err)
		}
		if writes = append(writes, kv.Write{Key: record[:33], Value: record[33:]}); len(writes) == 1000 {
			must(b, save(s, writes...))
			writes = writes[:0]
		}
	}
}

func TestVersion1IsReadAndMarkedOnlyByAWriter(t *testing.T) {
	files := worked(t)
	path := testDir + "/" + OwnerFile
	rewrite(t, files, path, func([]byte) []byte { return testOwner.encode(1) })
	for i, readOnly := range []bool{true, false} {
		s, err := Open(testDir, testOwner, Options{FS: files, ReadOnly: readOnly})
		must(t, err)
		must(t, errors.Join(readCommits(s, 10), s.Close()))
		if sealed, _ := readSmall(files, path); !bytes.Equal(sealed, testOwner.encode(uint16(i+1))) {
			t.Errorf("read-only %v: the owner's file is %q", readOnly, sealed)
		}
	}
}
