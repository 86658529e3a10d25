package store

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/kv"
)

var mendable = Options{Small: true, Mendable: true}

// running is an open store on the real disk, with commits in a table, its log and two segments.
func running(t *testing.T) (s *Store, dir string) {
	dir = filepath.Join(t.TempDir(), "store")
	must(t, Create(dir, testOwner, mendable))
	s = reopen(t, dir)
	s.bodies.segmentBytes = 2 * bulkBytes
	for number := range 6 {
		if must(t, save(s, numbered(number)...)); number == 2 {
			must(t, s.db.Flush())
		}
	}
	return s, dir
}

func reopen(t *testing.T, dir string) *Store {
	s, err := Open(dir, testOwner, mendable)
	must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func lastLike(t *testing.T, dir, pattern string) string {
	paths, err := filepath.Glob(filepath.Join(dir, pattern))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no file is like %s: %v", pattern, err)
	}
	return paths[len(paths)-1]
}

var harms = map[string]func(path string, content []byte) error{
	"changed": func(path string, content []byte) error {
		content[min(len(content)/2, 100)] ^= 1
		return os.WriteFile(path, content, 0)
	},
	"truncated": func(path string, content []byte) error { return os.Truncate(path, min(int64(len(content))/2, 100)) },
	"deleted":   func(path string, _ []byte) error { return os.Remove(path) },
	"swapped": func(path string, content []byte) error {
		return errors.Join(os.WriteFile(path+".new", make([]byte, len(content)), 0o600), os.Rename(path+".new", path))
	},
}

func harm(t *testing.T, how, path string) {
	content, err := os.ReadFile(path)
	must(t, errors.Join(err, harms[how](path, content)))
}

// scrubOnce returns what the scrub finds in its first pass.
func scrubOnce(s *Store) error {
	if err := (&inspector{Store: s}).inspectChanged(context.Background().Err); err != nil {
		return s.check(err)
	}
	return s.Inspect(context.Background())
}

func TestScrubFindsHarmToEachKindOfFile(t *testing.T) {
	for _, pattern := range []string{"*.sst", "*.log", "MANIFEST-*", OwnerFile} {
		for how := range harms {
			s, dir := running(t)
			must(t, scrubOnce(s))
			path := lastLike(t, dir, pattern)
			harm(t, how, path)
			if err := scrubOnce(s); !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), filepath.Base(path)) {
				t.Errorf("%s %s: %v", pattern, how, err)
			}
			wantError(t, save(s, numbered(6)...), ErrDamaged)
			must(t, s.Close())
			// Old logs may still hold all that a harmed manifest has lost.
			if again, err := Open(dir, testOwner, mendable); err == nil && pattern == "MANIFEST-*" {
				must(t, errors.Join(readCommits(again, 6), again.Close()))
			} else if !errors.Is(err, ErrDamaged) {
				t.Errorf("%s %s, and started again: %v", pattern, how, err)
			}
		}
	}
}

func TestScrubEndsWithTheDamage(t *testing.T) {
	for _, pattern := range []string{LockFile, watermarkFile, "marker.manifest.*"} {
		s, dir := running(t)
		must(t, os.Remove(lastLike(t, dir, pattern)))
		wantError(t, s.Scrub(t.Context(), func() {}), ErrDamaged, "missing")
	}
}

func TestHarmedBodiesStayLostUntilTheyAreMended(t *testing.T) {
	for _, segment := range []string{"000001.bodies", "000002.bodies"} {
		for how := range harms {
			s, dir := running(t)
			watcher := &inspector{Store: s}
			must(t, watcher.inspectChanged(t.Context().Err))
			harm(t, how, filepath.Join(dir, segment))
			if must(t, watcher.inspectChanged(t.Context().Err)); s.LostBodies() == 0 && how != "changed" {
				t.Errorf("%s %s: a glance misses it", segment, how)
			}
			must(t, errors.Join(s.Inspect(t.Context()), save(s, numbered(6)...), s.Close()))

			s = reopen(t, dir)
			keys, err := s.Lost(nil, 10)
			if must(t, err); len(keys) == 0 || len(keys) != s.LostBodies() {
				t.Fatalf("%s %s: %d are lost, and %d listed", segment, how, s.LostBodies(), len(keys))
			}
			for _, key := range keys {
				_, _, err := s.Get(key)
				wantError(t, err, kv.ErrLost, segment)
				commit, _, err := s.Mend(key, numbered(int(key[len(key)-1]))[0].Value)
				must(t, err)
				must(t, commit.Wait())
				if _, again, _ := s.Mend(key, nil); again {
					t.Error("a sound body was replaced")
				}
			}
			must(t, s.Close())
			s = reopen(t, dir)
			if must(t, errors.Join(scrubOnce(s), readCommits(s, 7))); s.LostBodies() > 0 {
				t.Errorf("%s %s: %d stay lost", segment, how, s.LostBodies())
			}
		}
	}
}

// churn writes, flushes and compacts until the test calls stop.
func churn(t *testing.T, s *Store, saved *atomic.Int64) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() {
		var err error
		for err == nil && ctx.Err() == nil {
			if err = save(s, numbered(int(saved.Load()))...); err == nil && saved.Add(1)%20 == 0 {
				err = s.db.Flush()
			}
		}
		done <- err
	}()
	return func() { cancel(); must(t, <-done) }
}

func TestABusyStoreIsCopiedWholeAndRaisesNoAlarm(t *testing.T) {
	s, dir := running(t)
	s.bodies.segmentBytes = 40 * bulkBytes
	var saved atomic.Int64
	saved.Store(6)
	defer churn(t, s, &saved)()
	watcher := &inspector{Store: s}
	for copies := 0; copies < 5 || saved.Load() < 200; copies++ {
		to, before := t.TempDir(), saved.Load()
		must(t, Copy(t.Context(), dir, to, testOwner))
		copied, err := Open(to, testOwner, Options{Small: true, ReadOnly: true})
		must(t, err)
		must(t, errors.Join(copied.Inspect(t.Context()), readCommits(copied, int(before)), copied.Close()))
		must(t, errors.Join(watcher.inspectChanged(t.Context().Err), s.Inspect(t.Context())))
	}
	if usage := s.Usage(); usage.Bytes < 100*bulkBytes || usage.FreeBytes == 0 || usage.Syncs < 200 || usage.SyncTime == 0 || s.LostBodies() > 0 {
		t.Errorf("%+v, with %d bodies lost", usage, s.LostBodies())
	}
}
