package cluster

import (
	"crypto/sha256"
	"fmt"
	"strconv"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/identity"
)

// DefaultName is the name of a member that was given none.
func DefaultName(index int) string { return "m" + strconv.Itoa(index) }

// Synthetic makes a cluster without addresses, and its keys, from a seed. Anyone
// can compute those keys, so it is for tests and simulations only.
func Synthetic(members int, p Params, seed uint64) (*Cluster, []*identity.PrivateKey, error) {
	return SyntheticAt(LatestVersion, members, p, seed)
}

// SyntheticAt is Synthetic for a given version of the cluster file.
func SyntheticAt(version, members int, p Params, seed uint64) (*Cluster, []*identity.PrivateKey, error) {
	if err := CheckSize(members, p.Faults); err != nil {
		return nil, nil, err
	}
	draw := func(use string) [32]byte {
		return sha256.Sum256(fmt.Appendf(nil, "witnesscast/1/synthetic/%d/%s", seed, use))
	}
	spec := Spec{Version: version, Params: p, Seed: draw("seed"), Created: time.Unix(1_700_000_000, 0)}
	keys := make([]*identity.PrivateKey, members)
	for i := range keys {
		keys[i] = identity.KeyFromSeed(draw(DefaultName(i)))
		spec.Members = append(spec.Members, Member{Name: DefaultName(i), Key: keys[i].Public()})
	}
	c, err := newWithGoodKeys(spec)
	if err != nil {
		return nil, nil, err
	}
	return c, keys, nil
}
