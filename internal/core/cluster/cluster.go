// Package cluster describes a cluster: who its members are, the parameters that
// they share, and the ID that binds both.
package cluster

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"sync"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

// Member is one entry of the cluster file.
type Member struct {
	Name    string
	Address string // where the others reach it; not part of the ID
	Key     identity.PublicKey
}

// LatestVersion is the version of a new cluster's file. Under version 1 there are
// two rounds, secrets are opened by their proofs, and the start points of the
// walks follow from the seed alone.
const LatestVersion = 2

// Spec is all that defines a cluster.
type Spec struct {
	// Version is that of the cluster file. Zero means the latest.
	Version int
	Members []Member
	Params
	Seed    [32]byte  // of the walks' start points; drawn after all else is fixed
	Created time.Time // kept to the second
	// Zoneless says that the file gives Created with no time zone, so that its ID
	// depends on the zone in which it was read.
	Zoneless bool
	Genesis  []byte // an application's opening state
}

// Cluster is a valid Spec. It must not be changed, and is safe for concurrent use.
type Cluster struct {
	Spec
	id      [32]byte
	indexes map[string]int
	keyring *identity.Keyring
	layout  func() *witness.Layout
}

// New validates a spec, after giving a zero Window, MaxMessageBytes or
// CorruptionTime its default. Addresses may be empty.
func New(spec Spec) (*Cluster, error) {
	if err := checkKeys(spec.Members); err != nil {
		return nil, err
	}
	return newWithGoodKeys(spec)
}

func newWithGoodKeys(spec Spec) (*Cluster, error) {
	spec.Members, spec.Genesis = slices.Clone(spec.Members), slices.Clone(spec.Genesis)
	spec.Version = cmp.Or(spec.Version, LatestVersion)
	if spec.Version == 1 {
		spec.Dealing = cmp.Or(spec.Dealing, ProofDealing)
	}
	spec.Params = spec.normalized()
	spec.Created = spec.Created.UTC().Truncate(time.Second)
	if err := spec.validate(); err != nil {
		return nil, err
	}
	c := &Cluster{Spec: spec, id: spec.hash(), indexes: make(map[string]int, len(spec.Members))}
	keys := make([]identity.PublicKey, len(spec.Members))
	for i, member := range spec.Members {
		c.indexes[member.Name], keys[i] = i, member.Key
	}
	c.keyring = identity.NewKeyring(c.id, keys)
	c.layout = sync.OnceValue(func() *witness.Layout {
		if c.Protocol != WBB {
			return nil
		}
		return witness.NewLayout(c.Size(), c.Witnesses, c.layoutSeed())
	})
	return c, nil
}

// CreatedAt is the cluster that differs from c in its time of creation alone.
func (c *Cluster) CreatedAt(created time.Time) *Cluster {
	spec := c.Spec
	spec.Created = created
	other, _ := newWithGoodKeys(spec) // any time is valid
	return other
}

// ID is a hash of the whole spec but its addresses.
func (c *Cluster) ID() [32]byte { return c.id }

// Size is the number of members.
func (c *Cluster) Size() int { return len(c.Members) }

// Quorum is the fewest members of which any two sets share a correct one.
func (c *Cluster) Quorum() int { return (c.Size()+c.Faults)/2 + 1 }

// Index finds a member by its exact name.
func (c *Cluster) Index(name string) (int, bool) {
	index, found := c.indexes[name]
	return index, found
}

// IndexOfKey finds a member by its key.
func (c *Cluster) IndexOfKey(key identity.PublicKey) (int, bool) {
	index := slices.IndexFunc(c.Members, func(m Member) bool { return m.Key == key })
	return index, index >= 0
}

// Keyring checks the members' signatures and proofs.
func (c *Cluster) Keyring() *identity.Keyring { return c.keyring }

// Layout holds the start of every walk. It is nil under Bracha.
func (c *Cluster) Layout() *witness.Layout { return c.layout() }

// layoutSeed takes in the roster, so that whoever learns the seed early cannot
// seat chosen members by their places in the list.
func (c *Cluster) layoutSeed() [32]byte {
	if c.Version == 1 {
		return c.Seed
	}
	return sha256.Sum256(append([]byte("witnesscast/2/starts"), c.id[:]...))
}

// hash must never change: signatures on disk are bound to its result. A new
// parameter needs a new version of the cluster file, with its own tag here.
func (s *Spec) hash() [32]byte {
	first := s.hashOfVersion1()
	if s.Version == 1 {
		return first
	}
	input := binary.AppendUvarint(append([]byte("witnesscast/2/cluster"), first[:]...), uint64(s.Rounds))
	return sha256.Sum256(wire.AppendBytes(input, []byte(s.Dealing)))
}

func (s *Spec) hashOfVersion1() [32]byte {
	input := binary.AppendUvarint([]byte("witnesscast/1/cluster"), uint64(len(s.Members)))
	for _, member := range s.Members {
		input = append(wire.AppendBytes(input, []byte(member.Name)), member.Key[:]...)
	}
	w := s.Witnesses
	input = wire.AppendBytes(wire.AppendBytes(input, []byte(s.Protocol)), []byte(w.Rule))
	for _, number := range []int{s.Faults, s.Window, s.MaxMessageBytes, w.W, w.V, w.K, w.Dims, w.Side, w.Lanes, w.Histories} {
		input = binary.AppendUvarint(input, uint64(number))
	}
	for _, number := range []uint64{uint64(s.CorruptionTime), uint64(s.SecretInterval), s.RevealDelay, uint64(s.Created.Unix())} {
		input = binary.AppendUvarint(input, number)
	}
	genesis := sha256.Sum256(s.Genesis)
	return sha256.Sum256(slices.Concat(wire.AppendBool(input, s.WitnessReveal), s.Seed[:], genesis[:]))
}
