package change

import (
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/home"
)

// Signer reads a member's directory, and checks that it can sign a change. It opens
// no store, so the member may be running.
func Signer(dir string, c *clusterfile.Change) (*home.Home, error) {
	h, err := home.Load(dir)
	if err != nil {
		return nil, err
	}
	index, listed := c.Before.IndexOfKey(h.Key.Public())
	switch own := h.Cluster; {
	case own.ID() != c.Before.ID():
		return nil, fmt.Errorf("%s is a member of the cluster %.8x, and the change is for another, %.8x", dir, own.ID(), c.Before.ID())
	case own.Epoch >= c.Before.Epoch && own.BaseID() != c.Base:
		return nil, fmt.Errorf("%w: it starts from epoch %d, %.8x, and %s knows epoch %d, %.8x; have it drawn up again", cluster.ErrOutdated, c.Before.Epoch, c.Base, dir, own.Epoch, own.EpochID())
	case !listed || !c.Before.Active(wire.MemberID(index)):
		return nil, fmt.Errorf("the key in %s was removed or replaced, so its signature would not count; sign with a present member's directory", dir)
	}
	return h, nil
}
