// Package cluster describes a cluster in one epoch: who its members are, the
// parameters that they share, and the IDs that bind both. A Change and the
// Certificate of its cut lead from one epoch to the next.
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
	// Joined is its first epoch, and Keyed the first with this key.
	Joined, Keyed wire.Epoch
	// Left is the first epoch without it, or 0. Its entry stays, so that its number
	// and name are never given again.
	Left wire.Epoch
	Heir wire.MemberID
}

// LatestVersion is the version of a new cluster's file. Under version 1 there are
// two rounds, secrets are opened by their proofs, and the start points of the
// walks follow from the seed alone.
const LatestVersion = 2

// Spec is all that defines a cluster.
type Spec struct {
	// Version is that of the cluster file at the founding. Zero means the latest.
	Version int
	Members []Member
	Params
	Seed    [32]byte  // of the walks' start points; drawn after all else is fixed
	Created time.Time // kept to the second
	// Zoneless says that the file gives Created with no time zone, so that its ID
	// depends on the zone in which it was read.
	Zoneless bool
	Genesis  []byte // an application's opening state
	Lineage
}

// Cluster is a valid Spec. It must not be changed, and is safe for concurrent use.
type Cluster struct {
	Spec
	id, epochID, genesisHash [32]byte
	opening                  []byte

	roll    []wire.MemberID
	indexes map[string]int
	keyring *identity.Keyring
	layout  func() *witness.Layout
	// successors is nil without Remember.
	successors *successors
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
	spec.Retired = slices.Clone(spec.Retired)
	return assemble(spec, sha256.Sum256(spec.Genesis))
}

// assemble takes over the spec's slices.
func assemble(spec Spec, genesisHash [32]byte) (*Cluster, error) {
	spec.Version = cmp.Or(spec.Version, LatestVersion)
	if spec.Version == 1 && spec.Epoch == 0 {
		spec.Dealing = cmp.Or(spec.Dealing, ProofDealing)
	}
	spec.Params = spec.normalized()
	spec.Created = spec.Created.UTC().Truncate(time.Second)
	if err := spec.validate(); err != nil {
		return nil, err
	}
	c := &Cluster{Spec: spec, genesisHash: genesisHash, roll: spec.roll(), indexes: make(map[string]int, len(spec.Members))}
	if spec.Epoch == 0 {
		c.id = spec.hash(genesisHash)
		c.epochID = c.id
	} else {
		c.id, c.epochID = spec.ClusterID, spec.laterID(genesisHash)
	}
	keys := make([]identity.PublicKey, len(spec.Members))
	for i, member := range spec.Members {
		if c.indexes[member.Name] = i; member.Left == 0 {
			keys[i] = member.Key
		}
	}
	c.keyring = identity.NewKeyring(c.id, keys)
	c.layout = sync.OnceValue(func() *witness.Layout {
		if c.Protocol != WBB {
			return nil
		}
		return witness.NewLayout(c.Slots(), c.Witnesses, c.layoutSeed())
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

// ID names the cluster in all its epochs. It is a hash of the founding spec, but
// for its addresses.
func (c *Cluster) ID() [32]byte { return c.id }

// Size is the number of present members.
func (c *Cluster) Size() int { return len(c.roll) }

// Quorum is the fewest members of which any two sets share a correct one.
func (c *Cluster) Quorum() int { return (c.Size()+c.Faults)/2 + 1 }

// Index finds a member by its exact name. It may have left.
func (c *Cluster) Index(name string) (int, bool) {
	index, found := c.indexes[name]
	return index, found
}

// IndexOfKey finds a member by its key. It may have left.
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
func (s *Spec) hash(genesis [32]byte) [32]byte {
	first := s.hashOfVersion1(genesis)
	if s.Version == 1 {
		return first
	}
	input := binary.AppendUvarint(append([]byte("witnesscast/2/cluster"), first[:]...), uint64(s.Rounds))
	input = wire.AppendBytes(input, []byte(s.Dealing))
	if s.Retains() {
		input = appendNumbers(input, uint64(s.RetainAge), s.RetainBytes)
	}
	return sha256.Sum256(input)
}

func (s *Spec) hashOfVersion1(genesis [32]byte) [32]byte {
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
	return sha256.Sum256(slices.Concat(wire.AppendBool(input, s.WitnessReveal), s.Seed[:], genesis[:]))
}
