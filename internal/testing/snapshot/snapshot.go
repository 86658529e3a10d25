// Package snapshot lets a test take a file or a directory back in time.
package snapshot

import (
	"os"
	"path/filepath"
	"testing"
)

// Keep copies a file or a directory, and returns what puts the copy in its place.
func Keep(t testing.TB, path string) (putBack func()) {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	if contents, err := os.ReadFile(path); err == nil {
		return func() { check(os.WriteFile(path, contents, 0o600)) }
	}
	kept := filepath.Join(t.TempDir(), "kept")
	check(os.CopyFS(kept, os.DirFS(path)))
	return func() {
		check(os.RemoveAll(path))
		check(os.CopyFS(path, os.DirFS(kept)))
	}
}
