package cluster

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// MaxRetired bounds the keys that one cluster can replace in its life.
const MaxRetired = 8192

// Lineage ties an epoch to those before it. It is zero in epoch 0.
type Lineage struct {
	Epoch     wire.Epoch
	ClusterID [32]byte
	// Previous is the ID of the epoch before, and Decision the hash of the change
	// and the cut that ended it.
	Previous, Decision [32]byte
	// Base is zero unless a checkpoint began this epoch. It is then the ID of the
	// last epoch that none began.
	Base [32]byte
	// Ceiling is the largest MaxMessageBytes of the epochs before.
	Ceiling int
	// Retired holds the keys that were replaced, so that none comes back.
	Retired []identity.PublicKey
}

// EpochID is a hash of all that defines this epoch, its past included, but for
// addresses. In epoch 0 it is the cluster's ID.
func (c *Cluster) EpochID() [32]byte { return c.epochID }

// BaseID is what a change names. Checkpoints leave it as it is, so that they do not
// outdate a change while it is being signed.
func (c *Cluster) BaseID() [32]byte {
	if c.Base == [32]byte{} {
		return c.epochID
	}
	return c.Base
}

// Slots is how many member numbers have been given out. Size leaves out those who
// have left, and this does not.
func (c *Cluster) Slots() int { return len(c.Members) }

// Active reports whether a number is that of a present member.
func (c *Cluster) Active(id wire.MemberID) bool {
	return int(id) < len(c.Members) && c.Members[id].Left == 0
}

// Holds reports whether a present member has this number and this key.
func (c *Cluster) Holds(id wire.MemberID, key identity.PublicKey) bool {
	return c.Active(id) && c.Members[id].Key == key
}

// Roll lists the present members, in ascending order. Callers must not change it.
func (c *Cluster) Roll() []wire.MemberID { return c.roll }

// HeirOf is the present member that stands for id: itself, or its last heir.
func (c *Cluster) HeirOf(id wire.MemberID) wire.MemberID {
	for c.Members[id].Left != 0 {
		id = c.Members[id].Heir
	}
	return id
}

// MessageCeiling is the largest message that a body may hold. It never falls, so
// that a message which was accepted in one epoch can be delivered in the next.
func (c *Cluster) MessageCeiling() int { return max(c.Ceiling, c.MaxMessageBytes) }

// Present counts the members who have not left.
func (s *Spec) Present() int { return len(s.roll()) }

func (s *Spec) roll() (present []wire.MemberID) {
	for id, member := range s.Members {
		if member.Left == 0 {
			present = append(present, wire.MemberID(id))
		}
	}
	return present
}

func (s *Spec) validateLineage() error {
	if s.Epoch == 0 && (s.ClusterID != [32]byte{} || s.Previous != [32]byte{} || s.Decision != [32]byte{} || s.Base != [32]byte{} || s.Ceiling != 0 || len(s.Retired) > 0) {
		return errors.New("epoch is 0, so there can be no earlier one to name")
	}
	for i, m := range s.Members {
		if m.Joined > m.Keyed || m.Keyed > s.Epoch || m.Left > s.Epoch || (m.Left != 0 && m.Left <= m.Keyed) {
			return fmt.Errorf("%s joined, got its key or left in an epoch in which it cannot have", Entry(s.Members, i))
		}
		if !s.validHeir(m) {
			return fmt.Errorf("%s has a wrong heir: just those who have left have one, who was a member afterwards", Entry(s.Members, i))
		}
	}
	return errors.Join(CheckRange("ceiling", s.Ceiling, 0, MaxMaxMessageBytes), CheckRange("the number of replaced keys", len(s.Retired), 0, MaxRetired))
}

// validHeir demands that an heir outlasts its leaver, so heirs form no circle.
func (s *Spec) validHeir(m Member) bool {
	if m.Left == 0 || int(m.Heir) >= len(s.Members) {
		return m.Heir == 0
	}
	heir := s.Members[m.Heir]
	return heir.Left == 0 || heir.Left > m.Left
}

// laterID must never change: signatures on disk are bound to its result.
func (s *Spec) laterID(genesisHash [32]byte) [32]byte {
	return epochIDOf(genesisHash, s.appendState(nil))
}

func epochIDOf(genesisHash [32]byte, state []byte) [32]byte {
	return sha256.Sum256(slices.Concat([]byte("witnesscast/2/epoch"), genesisHash[:], state))
}

// appendState adds all of a spec but its addresses and its genesis.
func (s *Spec) appendState(dst []byte) []byte {
	dst = appendNumbers(dst, uint64(s.Version), uint64(s.Created.Unix()), uint64(s.Epoch), uint64(s.Ceiling))
	dst = s.append(slices.Concat(dst, s.Seed[:], s.ClusterID[:], s.Previous[:], s.Decision[:], s.Base[:]))
	dst = binary.AppendUvarint(dst, uint64(len(s.Members)))
	for _, m := range s.Members {
		dst = append(wire.AppendBytes(dst, []byte(m.Name)), m.Key[:]...)
		dst = appendNumbers(dst, uint64(m.Joined), uint64(m.Keyed), uint64(m.Left), uint64(m.Heir))
	}
	dst = binary.AppendUvarint(dst, uint64(len(s.Retired)))
	for _, key := range s.Retired {
		dst = append(dst, key[:]...)
	}
	return dst
}
