// Package derived is what the ledger and the auditor have in common: a store whose
// contents follow from a node's log, and the goroutines that keep it up to date.
package derived

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/host/node"
	"github.com/witnesscast/witnesscast/internal/host/store"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// AuditTopics starts the topic of every auditor.
const AuditTopics = "wcast.audit/"

// formatKey holds the name and version of the store's layout. No key of an
// application may start with its first byte.
var formatKey = []byte("Format")

// openStore opens the store in dir, and makes it first if there is none.
func openStore(dir string, cluster *witnesscast.Cluster, format string) (*store.Store, error) {
	owner, options := store.Owner{ClusterID: cluster.ID()}, store.Options{Small: node.KeepsLittle(node.ClusterOf(cluster))}
	s, err := store.Open(dir, owner, options)
	if errors.Is(err, store.ErrNoState) {
		if err := create(filepath.Clean(dir), owner); err != nil {
			return nil, err
		}
		s, err = store.Open(dir, owner, options)
	}
	if err != nil {
		return nil, explain(err)
	}
	if err := claim(s, dir, format); err != nil {
		return nil, errors.Join(explain(err), s.Close())
	}
	return s, nil
}

// create builds a new directory under another name, so that a crash during the
// first start does not leave half a store.
func create(dir string, owner store.Owner) error {
	if exists(dir) {
		return store.Create(dir, owner, store.Options{})
	}
	draft := filepath.Join(filepath.Dir(dir), "."+filepath.Base(dir)+".draft")
	if err := os.RemoveAll(draft); err != nil {
		return err
	}
	if err := store.Create(draft, owner, store.Options{}); err != nil {
		return err
	}
	if err := os.Rename(draft, dir); err != nil {
		return err
	}
	return textfile.SyncDir(filepath.Dir(dir))
}

const rebuild = "; move that directory away, and the next start rebuilds it from the node's log"

// explain replaces the store's remedy, which is for a node's own store and far
// too drastic here.
func explain(err error) error {
	if errors.Is(err, witnesscast.ErrClosed) || (!errors.Is(err, store.ErrDamaged) && !errors.Is(err, store.ErrOtherOwner)) {
		return err
	}
	text := err.Error()
	if remedy := strings.LastIndex(text, "; "); remedy >= 0 {
		text = text[:remedy]
	}
	return errors.New(text + rebuild)
}

func claim(s *store.Store, dir, format string) error {
	stored, found, err := s.Get(formatKey)
	switch {
	case err != nil:
		return err
	case found && string(stored) != format:
		return fmt.Errorf("the store in %s has the format %s, but %s is needed here%s", dir, textfile.Quote(string(stored)), textfile.Quote(format), rebuild)
	case found:
		return nil
	}
	commit, err := s.Apply([]kv.Write{{Key: formatKey, Value: []byte(format)}})
	if err != nil {
		return err
	}
	return commit.Wait()
}
