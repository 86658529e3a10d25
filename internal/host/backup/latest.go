package backup

import (
	"errors"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/mesh"
	"github.com/witnesscast/witnesscast/internal/host/store"
)

// latestFile is the cluster file of the last change that a copy of h's store knows.
// A member's own file does not follow changes, and members that rejoin from an old one
// refuse the keys that came later, which may be the only ones with a backup.
func latestFile(h *home.Home, dir string) (_ *cluster.Cluster, err error) {
	s, err := store.Open(dir, h.Owner(), store.Options{ReadOnly: true})
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	chain, err := archive.StoredChain(s, h.Cluster)
	if err != nil || chain == nil {
		return h.Cluster, err
	}
	latest := h.Cluster
	for c := range chain.All() {
		if c.Epoch > latest.Epoch && c.BaseID() == c.EpochID() && c.Holds(wire.MemberID(h.Self), h.Key.Public()) {
			latest = c
		}
	}
	if latest == h.Cluster {
		return latest, nil
	}
	addresses := make(map[wire.MemberID]string)
	for _, id := range h.Cluster.Roll() {
		if m := h.Cluster.Members[id]; latest.Holds(id, m.Key) {
			addresses[id] = m.Address
		}
	}
	err = archive.ScanMoves(s, func(encoded []byte) {
		v, err := mesh.DecodeMove(encoded)
		if id := int(v.Member); err == nil && id != h.Self && id < latest.Slots() && v.SignedBy(latest.ID(), latest.Members[id].Key) {
			addresses[v.Member] = v.Address
		}
	})
	return chain.Certified(latest.At(func(id wire.MemberID) string { return addresses[id] })), err
}
