package upkeep_test

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/store"
	"github.com/witnesscast/witnesscast/internal/testing/clitest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// loner makes a cluster of one, and returns that member's directory.
func loner(t *testing.T) string {
	dir := t.TempDir()
	clitest.Run(t, "init", dir, "--members", "1", "--protocol", "bracha").Want(clitest.Success)
	return filepath.Join(dir, "m0")
}

// runAndSend starts a member, and has it deliver a small message and a large one.
func runAndSend(t *testing.T, dir string) *witnesscast.Node {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	node, err := witnesscast.Open(witnesscast.Config{Dir: dir, Listener: listener})
	must(t, err)
	t.Cleanup(func() { node.Close() })
	for _, size := range []int{10, 20_000} {
		_, err := node.Broadcast(t.Context(), witnesscast.Message{Data: make([]byte, size)})
		must(t, err)
	}
	return node
}

func backUp(t *testing.T, dir string) (dest string) {
	dest = filepath.Join(t.TempDir(), "new", "backup")
	clitest.Run(t, "backup", dir, dest).Want(clitest.Success, "m0's backup", "2 messages")
	return dest
}

func lose(t *testing.T, dir string) { must(t, os.RemoveAll(filepath.Join(dir, "store"))) }

// files gives each file's content by its path.
func files(t *testing.T, dir string) map[string]string {
	all := make(map[string]string)
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			var content []byte
			content, err = os.ReadFile(path)
			all[path] = string(content)
		}
		return err
	}))
	return all
}

func firstAfter(t *testing.T, node *witnesscast.Node, cursor witnesscast.Cursor) (seq uint64, _ error) {
	for d, err := range node.Deliveries(t.Context(), cursor) {
		return d.Seq, err
	}
	return 0, nil
}

func TestALiveBackupIsRestoredAndOldCursorsAreRefused(t *testing.T) {
	dir := loner(t)
	node := runAndSend(t, dir)
	backup, old := backUp(t, dir), []witnesscast.Cursor{1, node.Cursor()}
	clitest.Run(t, "verify", dir).Want(clitest.Failure, "stop it first")
	clitest.Run(t, "backup", dir, backup).Want(clitest.Failure, "never overwrites")
	must(t, node.Close())
	clitest.Run(t, "restore", backup, dir, "--yes").Want(clitest.Failure, "never overwritten")

	before := fmt.Sprint(files(t, dir), files(t, backup))
	clitest.Run(t, "verify", dir).Want(clitest.Success, "2 messages")
	clitest.Run(t, "verify", backup).Want(clitest.Success, "2 messages")
	if before != fmt.Sprint(files(t, dir), files(t, backup)) {
		t.Error("verify has changed a file")
	}
	plain := filepath.Join(t.TempDir(), "plain")
	must(t, os.CopyFS(plain, os.DirFS(filepath.Join(dir, "store"))))

	for _, way := range [][]string{{"restore", backup}, {"restore", backup}, {"restore", plain}, {"rejoin"}} {
		lose(t, dir)
		clitest.Run(t, append(way, dir)...).Want(clitest.Usage, "--yes")
		clitest.Run(t, append(way, dir, "--yes")...).Want(clitest.Success, "convicted")
		node = runAndSend(t, dir)
		last, delivered := node.Cursor(), node.Status().Delivered
		must(t, node.Close())
		node = runAndSend(t, dir)
		if seq, err := firstAfter(t, node, last); seq != delivered+1 || delivered != uint64(2*len(way)) || last >= 1<<53 {
			t.Errorf("%v: cursor %d, of message %d, leads to seq %d: %v", way, last, delivered, seq, err)
		}
		for _, cursor := range old {
			if _, err := firstAfter(t, node, cursor); !errors.Is(err, witnesscast.ErrBadCursor) {
				t.Errorf("%v: the old cursor %d gives %v", way, cursor, err)
			}
		}
		old = append(old, last)
		must(t, node.Close())
	}
}

func TestVerifyFindsHarmToAnyFileOfABackup(t *testing.T) {
	dir := loner(t)
	runAndSend(t, dir)
	backup := backUp(t, dir)
	for path, content := range files(t, backup) {
		if strings.Contains(path, "key") {
			t.Errorf("the backup holds %s", path)
		}
		must(t, os.Remove(path))
		clitest.Run(t, "verify", backup).Want(clitest.Failure, "damaged")
		changed := []byte(content + "x")
		changed[len(content)/2] ^= 1
		must(t, os.WriteFile(path, changed[:max(len(content), 1)], 0o600))
		clitest.Run(t, "verify", backup).Want(clitest.Failure)
		must(t, os.WriteFile(path, []byte(content), 0o600))
	}
	clitest.Run(t, "verify", backup).Want(clitest.Success)

	other := loner(t)
	lose(t, other)
	clitest.Run(t, "restore", backup, other, "--yes").Want(clitest.Failure, "another cluster")
	clitest.Run(t, "restore", t.TempDir(), other, "--yes").Want(clitest.Failure, "neither a backup nor")
	clitest.Run(t, "backup", other, t.TempDir()).Want(clitest.Failure, "no state")
}

func TestADamagedStoreFailsVerifyAndGivesNoBackup(t *testing.T) {
	// Each harm keeps the files' checksums right.
	for prefix, phrase := range map[string]string{"b": "does not match", "i": "signature", "l": "out of order"} {
		dir := loner(t)
		must(t, runAndSend(t, dir).Close())
		h, err := home.Load(dir)
		must(t, err)
		s, err := store.Open(h.StoreDir(), h.Owner(), store.Options{Small: true})
		must(t, err)
		var forged kv.Write
		must(t, s.Scan([]byte(prefix), nil, func(key, value []byte) bool {
			forged = kv.Write{Key: []byte(string(key)), Value: []byte(string(value))}
			return false
		}))
		forged.Value[5] ^= 1
		commit, err := s.Apply([]kv.Write{forged})
		must(t, err)
		must(t, errors.Join(commit.Wait(), s.Close()))

		dest := filepath.Join(t.TempDir(), "backup")
		clitest.Run(t, "verify", dir).Want(clitest.Failure, "damaged", phrase)
		clitest.Run(t, "backup", dir, dest).Want(clitest.Failure, "damaged", phrase)
		if _, err := os.Stat(dest); err == nil {
			t.Error("the backup was kept")
		}
	}
}

// Such a backup would go with the store that it is meant to replace.
func TestBackupIntoItsOwnStoreIsRefused(t *testing.T) {
	dir, link := loner(t), filepath.Join(t.TempDir(), "link")
	must(t, os.Symlink(filepath.Join(dir, "store"), link))
	before := files(t, dir)
	for _, dest := range []string{filepath.Join(dir, "store", "a", "b"), filepath.Join(link, "c")} {
		clitest.Run(t, "backup", dir, dest).Want(clitest.Failure, "inside the store")
	}
	if after := files(t, dir); len(after) != len(before) {
		t.Errorf("%d files became %d", len(before), len(after))
	}
	clitest.Run(t, "backup", dir, filepath.Join(dir, "store-copy")).Want(clitest.Success)
}

func TestAMissingKeyIsNotSoughtInABackup(t *testing.T) {
	dir, dest := loner(t), filepath.Join(t.TempDir(), "backup")
	clitest.Run(t, "backup", dir, dest).Want(clitest.Success)
	lose(t, dir)
	must(t, os.Remove(filepath.Join(dir, home.KeyFile)))
	clitest.Run(t, "restore", dest, dir, "--yes").Want(clitest.Failure, "wcast backup leaves the key out")
}

// Replacing a store costs the member its votes, and peers can give a body back.
func TestVerifyAdvisesToKeepAStoreWithADamagedBody(t *testing.T) {
	dir := loner(t)
	must(t, runAndSend(t, dir).Close())
	for path, content := range files(t, dir) {
		if filepath.Ext(path) == ".bodies" {
			must(t, os.WriteFile(path, []byte(content[:100]+"x"+content[101:]), 0o600))
		}
	}
	clitest.Run(t, "verify", dir).Want(clitest.Failure, "fails its checksum", "keep the store")
}
