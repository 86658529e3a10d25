package home

import (
	"errors"
	"fmt"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/host/store"
)

// DefaultWait is how long a member whose store was replaced waits for the last of
// its peers before it signs again.
const DefaultWait = 30 * time.Second

// CheckLost refuses a member that still has something where its store belongs.
func (h *Home) CheckLost() error {
	if h.HasState() {
		return fmt.Errorf("%s is not empty, and state is never overwritten; if it is sound, just run the member; if it is damaged, stop the member, move it away and try again", h.StoreDir())
	}
	return nil
}

// PrepareStoreDir leaves a member that has lost its store an empty directory for
// another, which the member's own user can use.
func (h *Home) PrepareStoreDir() error {
	d := draft{err: h.CheckLost()}
	if d.dir(h.StoreDir(), privateDir); d.err == nil {
		d.err = store.GiveLike(h.StoreDir(), h.Dir)
	}
	return d.finish()
}

// Rejoin gives an empty store to a member that has lost its own. The member has
// then forgotten its votes, and may contradict them.
func (h *Home) Rejoin(wait time.Duration) error {
	d := draft{err: h.PrepareStoreDir()}
	d.store(h, replaced(wait)...)
	return d.finish()
}

// MarkReplaced marks a copy of this member's store as an old one.
func (h *Home) MarkReplaced(dir string, wait time.Duration) error {
	s, err := store.Open(dir, h.Owner(), store.Options{})
	if err != nil {
		return err
	}
	commit, err := s.Apply(replaced(wait))
	if err == nil {
		err = commit.Wait()
	}
	return errors.Join(err, s.Close())
}

func replaced(wait time.Duration) []kv.Write {
	return []kv.Write{archive.Amnesia{Wait: wait}.Write(), archive.UndrawnBase.Write()}
}
