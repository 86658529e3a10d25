package cluster

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// AppendOutline adds all that the epoch's ID covers to dst, with the genesis as its hash.
func (c *Cluster) AppendOutline(dst []byte) []byte { return c.Append(append(dst, c.genesisHash[:]...)) }

// DecodeOutline reads what AppendOutline wrote. The epoch has its own IDs, and can
// check and preview changes, but has no genesis and no addresses.
func DecodeOutline(data []byte) (*Cluster, error) {
	if len(data) < sha256.Size {
		return nil, errors.New("it is too short for an epoch")
	}
	spec, err := decodeState(data[sha256.Size:])
	if err = cmp.Or(err, checkKeys(spec.Members)); err != nil {
		return nil, err
	}
	return assemble(spec, [sha256.Size]byte(data))
}

// At is the same epoch with other addresses. A member for which address gives nothing
// that it can have keeps its own, unless that has gone to another.
func (c *Cluster) At(address func(wire.MemberID) string) *Cluster {
	moved := *c
	moved.Members = slices.Clone(c.Members)
	taken := make(map[string]bool, c.Size())
	claim := func(text string) string {
		parsed, err := ParseAddress(text)
		if err != nil || taken[parsed.canonical()] {
			return ""
		}
		taken[parsed.canonical()] = true
		return text
	}
	for _, id := range c.roll {
		moved.Members[id].Address = claim(address(id))
	}
	for _, id := range c.roll {
		if m := &moved.Members[id]; m.Address == "" {
			m.Address = claim(c.Members[id].Address)
		}
	}
	return &moved
}
