package home

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/store"
)

// Join completes a directory that CreateKey began, with the cluster file and an
// empty store.
func Join(dir string, c *cluster.Cluster) (*Home, error) {
	return join(dir, c, (*Home).findInRoster)
}

func join(dir string, c *cluster.Cluster, find func(*Home) (int, error)) (*Home, error) {
	h := &Home{Dir: dir, Cluster: c}
	var err error
	if h.Settings, err = LoadSettings(dir); err != nil {
		return nil, err
	}
	if h.Key, err = h.Settings.loadKey(h.path(KeyFile)); errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w; give the directory that wcast ceremony key made", err)
	} else if err != nil {
		return nil, err
	}
	if exists(h.path(ClusterFile)) || h.HasState() {
		return nil, h.whyNotJoinAgain()
	}
	if h.Self, err = find(h); err != nil {
		return nil, err
	}
	var d draft
	d.file(h.path(ClusterFile), clusterfile.Encode(c), publicFile)
	d.store(h)
	if err := d.finish(); err != nil {
		return nil, err
	}
	return h, nil
}

// whyNotJoinAgain tells a mistyped seed from a repeated command. What a member
// signed under a wrong seed is bound to the wrong ID, and cannot count against it.
func (h *Home) whyNotJoinAgain() error {
	joined, err := clusterfile.Load(h.path(ClusterFile))
	switch stored := store.Check(h.StoreDir(), h.Owner(), store.Options{}); {
	case err == nil && joined.ID() != h.Cluster.ID() && !sameRoster(joined, h.Cluster):
		return fmt.Errorf("%s has joined another cluster already; for this one make a new key", h.Dir)
	case h.HasState() && stored == nil && (err != nil || joined.ID() != h.Cluster.ID()):
		return fmt.Errorf("%s has joined this cluster already, but its %s is lost or changed; copy that file from another member", h.Dir, ClusterFile)
	case err == nil && joined.ID() != h.Cluster.ID():
		return fmt.Errorf("%s has joined this roster already, with the seed %x, and this one is %x\n%s", h.Dir, joined.Seed, h.Cluster.Seed, h.seedAdvice())
	case h.HasState() && stored != nil:
		return fmt.Errorf("%s has joined already, and its store is not this cluster's\n%s", h.Dir, h.seedAdvice())
	}
	return errors.Join(fmt.Errorf("%s has joined this cluster already, so just run it; after a lost disk use wcast rejoin", h.Dir), err)
}

func (h *Home) seedAdvice() string {
	return fmt.Sprintf("Compare cluster IDs with the others. If the first seed was mistyped, stop the member, move %s and %s away, and join again. Keep the key.",
		h.path(ClusterFile), h.StoreDir())
}

func sameRoster(a, b *cluster.Cluster) bool {
	first, firstError := cluster.NewRoster(a.Spec)
	second, secondError := cluster.NewRoster(b.Spec)
	return firstError == nil && secondError == nil && first.Fingerprint() == second.Fingerprint()
}

// findInRoster does not trust whoever gathered the cards to have copied ours. The
// fingerprint leaves out addresses, so nothing else would show a changed one.
func (h *Home) findInRoster() (int, error) {
	self, listed := h.Cluster.IndexOfKey(h.Key.Public())
	if !listed {
		return 0, fmt.Errorf("the roster does not list the key in %s; have it gathered again, with %s", h.Dir, h.path(CardFile))
	}
	card, err := clusterfile.LoadCard(h.path(CardFile))
	switch entry := h.Cluster.Members[self]; {
	case errors.Is(err, fs.ErrNotExist):
		return self, nil
	case err != nil:
		return 0, err
	case entry.Name != card.Name:
		return 0, fmt.Errorf("the roster lists this key as %q, but %s says %q; have it gathered again", entry.Name, h.path(CardFile), card.Name)
	case !cluster.SameAddress(entry.Address, card.Address):
		return 0, fmt.Errorf("the roster gives this member the address %s, but %s says %s; have every copy of the roster corrected, which keeps its fingerprint, or if the member has moved, remove the card",
			entry.Address, h.path(CardFile), card.Address)
	}
	return self, nil
}
