package node

import (
	"errors"
	"fmt"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/host/mesh"
)

func (n *Node) ownAddress() string { return n.options.Cluster.Members[n.self].Address }

// loadMoves returns where this member and its peers have moved to. A member has moved
// if its own entry in its cluster file has changed. Until then it keeps that entry to
// itself, since the files of others may have good reason to differ.
func (n *Node) loadMoves() (own *mesh.Move, others []mesh.Move, _ error) {
	var damage error
	err := archive.ScanMoves(n.store, func(encoded []byte) {
		v, err := mesh.DecodeMove(encoded)
		if damage = errors.Join(damage, err); v.Member == n.self {
			own = &v
		} else {
			others = append(others, v)
		}
	})
	if damage != nil {
		return nil, nil, fmt.Errorf("%w: %w", archive.ErrDamaged, damage)
	}
	if err != nil || (own != nil && own.Address == n.ownAddress()) {
		return own, others, err
	}
	v := mesh.Move{Member: n.self, Address: n.ownAddress()}
	switch now := uint64(max(1, time.Now().UnixMilli())); {
	case own != nil:
		v.Serial = max(own.Serial+1, now)
		n.logger.Info("this member has moved, and tells its peers", "from", own.Address, "to", v.Address)
	case n.cursorBase != 0:
		v.Serial = now // a store that was replaced cannot tell, and is often on a new machine
	}
	v = v.Signed(n.options.Cluster.ID(), n.options.Key)
	return &v, others, n.storeMove(&v)
}

func (n *Node) storeMove(v *mesh.Move) error {
	commit, err := n.store.Apply([]kv.Write{archive.MoveWrite(v.Member, v.Encode())})
	if err != nil {
		return err
	}
	return commit.Wait()
}
