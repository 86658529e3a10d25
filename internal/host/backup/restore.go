package backup

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/store"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// draftName is where a store is put together, inside the directory that it will
// fill, since a disk may be mounted on that.
const draftName = "restoring"

// Source is a copy of one member's store that was found sound.
type Source struct {
	Summary
	home *home.Home
	dir  string
}

// Open checks what is to be restored to a member: a backup, or a plain copy of its
// store or its directory.
func Open(ctx context.Context, path string, h *home.Home) (*Source, error) {
	if _, err := os.ReadDir(path); err != nil {
		return nil, fmt.Errorf("%w; give a directory that wcast backup has made", textfile.FileError(path, err))
	}
	s := &Source{home: h, dir: path}
	if has(path, home.StoreName) {
		s.dir = filepath.Join(path, home.StoreName)
	}
	if !isBackup(path) {
		if !has(s.dir, store.OwnerFile) {
			return nil, fmt.Errorf("%s is neither a backup nor a copy of a store", path)
		}
		var err error
		if s.Summary, err = inspect(ctx, h.Cluster, h.Self, s.dir); errors.Is(err, store.ErrDamaged) {
			err = damaged(path, store.Damage(err))
		}
		return s, err
	}
	summary, c, err := verifyBackup(ctx, path)
	switch s.Summary = summary; {
	case err != nil:
		return nil, err
	case c.ID() != h.Cluster.ID():
		return nil, fmt.Errorf("the backup in %s is from another cluster than %s", path, h.Dir)
	case s.Member != h.Name():
		return nil, fmt.Errorf("the backup in %s is %s's, and %s is %s; a store holds one member's votes, so restore it to %[2]s, and use `wcast rejoin` for a member with no backup", path, s.Member, h.Dir, h.Name())
	case c.Members[h.Self].Key != h.Key.Public():
		return nil, fmt.Errorf("the backup in %s holds the votes of another key of %s; a new key starts with an empty store and fetches the log, so use `wcast rejoin`", path, s.Member)
	}
	return s, nil
}

// Restore gives the store to the member, which must have none. wait is as for home.Rejoin.
func (s *Source) Restore(ctx context.Context, wait time.Duration) error {
	if err := s.home.PrepareStoreDir(); err != nil {
		return err
	}
	dir := s.home.StoreDir()
	draft := filepath.Join(dir, draftName)
	if err := os.Mkdir(draft, 0o700); err != nil {
		return textfile.FileError(draft, err)
	}
	defer os.RemoveAll(draft)
	if err := errors.Join(store.GiveLike(draft, dir), copyMarked(ctx, s.home, s.dir, draft, wait)); err != nil {
		return err
	}
	entries, err := os.ReadDir(draft)
	for _, entry := range entries {
		if name := entry.Name(); name != store.OwnerFile && name != store.LockFile {
			err = errors.Join(err, os.Rename(filepath.Join(draft, name), filepath.Join(dir, name)))
		}
	}
	if err = errors.Join(err, textfile.SyncDir(dir)); err != nil {
		return err
	}
	// The owner's file comes last: it marks the store as whole.
	return errors.Join(os.Rename(filepath.Join(draft, store.OwnerFile), filepath.Join(dir, store.OwnerFile)), textfile.SyncDir(dir))
}
