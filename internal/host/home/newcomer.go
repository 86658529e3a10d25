package home

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
)

// JoinLater is Join for a key that a change has brought in.
func JoinLater(dir string, c *cluster.Cluster) (*Home, error) {
	return join(dir, c, (*Home).findAsNewcomer)
}

func (h *Home) findAsNewcomer() (int, error) {
	self, listed := h.Cluster.IndexOfKey(h.Key.Public())
	if !listed || !h.Cluster.Active(wire.MemberID(self)) {
		return 0, fmt.Errorf("the key in %s is no member's in epoch %d; give the cluster file that wcast change apply wrote for the change with %s", h.Dir, h.Cluster.Epoch, h.path(CardFile))
	}
	entry := h.Cluster.Members[self]
	if entry.Keyed == 0 {
		return 0, fmt.Errorf("%s is a founder, and may have voted; after a lost disk, copy the cluster file to %s and use wcast rejoin", entry.Name, h.path(ClusterFile))
	}
	card, err := clusterfile.LoadCard(h.path(CardFile))
	switch {
	case errors.Is(err, fs.ErrNotExist) && entry.Address != "":
		return self, nil
	case err != nil:
		return 0, err
	case entry.Name != card.Name:
		return 0, fmt.Errorf("the cluster has this key as %q, but %s says %q; ask the operators why", entry.Name, h.path(CardFile), card.Name)
	case entry.Address == "" || !cluster.SameAddress(entry.Address, card.Address):
		return 0, fmt.Errorf("the cluster file gives this member the address %q, but %s says %s; correct the file, which keeps its IDs, or if the member has moved, remove the card",
			entry.Address, h.path(CardFile), card.Address)
	}
	return self, nil
}
