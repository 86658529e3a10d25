// Package backup copies a member's state, checks such a copy, and puts it back.
//
// A backup is a directory:
//
//	backup.json    whose it is, and from when
//	cluster.toml   of the last change, for checks and for members that rejoin
//	store/         the store, marked as an old copy
//	SHA256SUMS     of all the rest, written last
package backup

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/store"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const (
	labelFile     = "backup.json"
	maxLabelBytes = 64 << 10
	version       = 1
)

// label is the content of backup.json.
type label struct {
	Version int       `json:"version"`
	Member  string    `json:"member"`
	Taken   time.Time `json:"taken"`
}

// Summary describes a store that was found sound.
type Summary struct {
	Member string `json:"member"`
	// Taken is zero unless the store is in a backup.
	Taken    time.Time `json:"taken,omitzero"`
	Messages uint64    `json:"messages"`
	// Pruned counts those of the Messages that only a snapshot stands for.
	Pruned    uint64 `json:"pruned"`
	Instances uint64 `json:"instances"`
	Bytes     uint64 `json:"bytes"`
}

// Take copies a member's state into dest, which must be missing or empty, and
// checks the copy. The member may be running. A failure leaves nothing behind.
func Take(ctx context.Context, h *home.Home, dest string) (_ Summary, err error) {
	if err := store.Check(h.StoreDir(), h.Owner(), store.Options{}); err != nil {
		return Summary{}, err
	}
	if inside(dest, h.StoreDir()) {
		return Summary{}, fmt.Errorf("%s is inside the store, and would be lost with it; name a directory elsewhere, best on another disk", dest)
	}
	made, err := claim(dest)
	if err != nil {
		return Summary{}, err
	}
	defer func() {
		if err != nil {
			for _, name := range []string{sumsFile, home.StoreName, home.ClusterFile, labelFile} {
				_ = os.RemoveAll(filepath.Join(dest, name)) // what stays has no sums, and passes for nothing
			}
			if made {
				_ = os.Remove(dest)
			}
		}
	}()
	summary, err := fill(ctx, h, dest)
	if err != nil {
		return Summary{}, err
	}
	if err := writeSums(ctx, dest); err != nil {
		return Summary{}, err
	}
	return summary, errors.Join(giveAway(dest, made, h.Dir), textfile.SyncDir(filepath.Dir(filepath.Clean(dest))))
}

// inside reports whether path, which need not exist, is at or below dir.
func inside(path, dir string) bool {
	outer, err := os.Stat(dir)
	if err != nil {
		return false
	}
	path, _ = filepath.Abs(path)
	for last := ""; path != last; last, path = path, filepath.Dir(path) {
		if resolved, err := filepath.EvalSymlinks(path); err == nil {
			path = resolved
		}
		if info, err := os.Stat(path); err == nil && os.SameFile(info, outer) {
			return true
		}
	}
	return false
}

// claim makes dest ours, by making the store's directory in it.
func claim(dest string) (made bool, _ error) {
	entries, err := os.ReadDir(dest)
	if made = errors.Is(err, fs.ErrNotExist); made {
		err = os.MkdirAll(dest, 0o700)
	}
	for _, entry := range entries {
		if entry.Name() != "lost+found" {
			return false, fmt.Errorf("%s is not empty, and a backup never overwrites anything; name a new directory", dest)
		}
	}
	if err == nil {
		err = os.Mkdir(filepath.Join(dest, home.StoreName), 0o700)
	}
	if err != nil {
		return false, textfile.FileError(dest, err)
	}
	return made, nil
}

func fill(ctx context.Context, h *home.Home, dest string) (summary Summary, err error) {
	taken, dir := time.Now().UTC().Truncate(time.Millisecond), filepath.Join(dest, home.StoreName)
	encoded, _ := json.Marshal(label{Version: version, Member: h.Name(), Taken: taken})
	if err := textfile.WriteNew(filepath.Join(dest, labelFile), append(encoded, '\n'), 0o600); err != nil {
		return Summary{}, err
	}
	if err := copyMarked(ctx, h, h.StoreDir(), dir, home.DefaultWait); err != nil {
		return Summary{}, err
	}
	if summary, err = inspect(ctx, h.Cluster, h.Self, dir); err != nil {
		return Summary{}, inCopy(h.StoreDir(), err)
	}
	latest, err := latestFile(h, dir)
	if err != nil {
		return Summary{}, err
	}
	summary.Taken = taken
	return summary, textfile.WriteNew(filepath.Join(dest, home.ClusterFile), clusterfile.Encode(latest), 0o600)
}

// copyAttempts allows for a log that was read just as it was being written.
const copyAttempts = 3

// copyMarked copies a store, and marks the copy as an old one.
func copyMarked(ctx context.Context, h *home.Home, from, to string, wait time.Duration) (err error) {
	for range copyAttempts {
		if err := store.Copy(ctx, from, to, h.Owner()); err != nil {
			return err
		}
		if err = h.MarkReplaced(to, wait); !errors.Is(err, store.ErrDamaged) {
			break
		}
	}
	return inCopy(from, err)
}

// inCopy blames the original for damage that shows in its copy.
func inCopy(original string, err error) error {
	if !errors.Is(err, store.ErrDamaged) {
		return err
	}
	return fmt.Errorf("the store in %s is %w, as its copy shows (%s), and no copy was kept; a running member mends damaged bodies by itself, and `wcast status` tells when it has", original, store.ErrDamaged, store.Damage(err))
}

// giveAway lets the member's own user read a backup that root has taken.
func giveAway(dest string, made bool, memberDir string) error {
	names, err := covered(dest)
	for _, name := range append(names, sumsFile, home.StoreName) {
		err = errors.Join(err, store.GiveLike(filepath.Join(dest, name), memberDir))
	}
	if made {
		err = errors.Join(err, store.GiveLike(dest, memberDir))
	}
	return err
}
