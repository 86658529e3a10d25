// Package slash is a stream-local hash: a hash of a growing set, under which
// sets that differ in few items have hashes that lie close together.
//
// The hash is a point on a torus. It starts at the origin, and each item moves
// it by one unit, along a dimension and in a direction that the item decides. So
// the order of the items does not matter, two hashes are at most as far apart as
// their sets differ, and enough new items make the hash unpredictable.
//
// A [Hash] runs many independent walks over the same items: in witnesscast, one
// for each member.
package slash

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	maxDims  = 16
	maxSide  = 1<<16 - 1
	maxWalks = 1 << 20

	formatVersion = 1
	headerBytes   = 1 + 1 + 2 + 4
)

// Torus is a grid with Dims dimensions, each a ring of Side points. A walk
// spreads evenly over it only if Side is odd.
type Torus struct {
	Dims, Side int
}

// Distance is the largest distance between a and b along any one dimension.
func (t Torus) Distance(a, b []uint16) int {
	distance := 0
	for dim := range t.Dims {
		apart := int(max(a[dim], b[dim]) - min(a[dim], b[dim]))
		distance = max(distance, min(apart, t.Side-apart))
	}
	return distance
}

// Hash is a number of walks over one set of items. It is not safe for
// concurrent use.
type Hash struct {
	torus  Torus
	points []uint16 // Dims coordinates for each walk
	stream []byte
}

// New returns the hash of the empty set, in which every walk is at the origin.
func New(t Torus, walks int) (*Hash, error) {
	if err := check(t, walks); err != nil {
		return nil, err
	}
	return &Hash{torus: t, points: make([]uint16, walks*t.Dims)}, nil
}

func check(t Torus, walks int) error {
	switch {
	case t.Dims < 1 || t.Dims > maxDims:
		return fmt.Errorf("dims is %d, but must be from 1 to %d; the nearest legal value is %d", t.Dims, maxDims, min(max(t.Dims, 1), maxDims))
	case t.Side < 3 || t.Side > maxSide:
		return fmt.Errorf("side is %d, but must be from 3 to %d; the nearest legal value is %d", t.Side, maxSide, min(max(t.Side, 3), maxSide))
	case walks < 0 || walks > maxWalks:
		return fmt.Errorf("a hash has 0 to %d walks, not %d", maxWalks, walks)
	}
	return nil
}

// Add moves every walk by one step. An item must look random, as a hash or a
// VRF output does. The caller adds each item once.
func (h *Hash) Add(item [32]byte) { h.move(item, 0) }

// Remove undoes the Add of an item, whatever was added since.
func (h *Hash) Remove(item [32]byte) { h.move(item, 1) }

// move takes an item's step, or with a back of 1 the opposite one.
func (h *Hash) move(item [32]byte, back uint32) {
	dims, side := uint32(h.torus.Dims), uint32(h.torus.Side)
	points, stream := h.points, h.expand(item)
	for at := uint32(0); len(stream) >= 2; at, stream = at+dims, stream[2:] {
		draw := uint32(binary.LittleEndian.Uint16(stream))
		coordinate := &points[at+((draw>>1)*dims)>>15]
		moved := uint32(*coordinate) + 1 + (draw&1^back)*(side-2)
		*coordinate = uint16(min(moved, moved-side)) // wraps without a branch
	}
}

// expand gives each walk two bytes, with one pass of a stream cipher.
func (h *Hash) expand(item [32]byte) []byte {
	if h.stream == nil {
		h.stream = make([]byte, 2*len(h.points)/h.torus.Dims)
	}
	clear(h.stream)
	block, _ := aes.NewCipher(item[:]) // fails only for a key of another size
	cipher.NewCTR(block, make([]byte, aes.BlockSize)).XORKeyStream(h.stream, h.stream)
	return h.stream
}

// Point is where a walk stands. The slice is valid until the next change, and
// must not be written to.
func (h *Hash) Point(walk int) []uint16 {
	end := (walk + 1) * h.torus.Dims
	return h.points[end-h.torus.Dims : end : end]
}

// MarshalBinary encodes the torus and every walk's point, under a version.
func (h *Hash) MarshalBinary() ([]byte, error) {
	data := append(make([]byte, 0, headerBytes+2*len(h.points)), formatVersion, byte(h.torus.Dims))
	data = binary.BigEndian.AppendUint16(data, uint16(h.torus.Side))
	data = binary.BigEndian.AppendUint32(data, uint32(len(h.points)/h.torus.Dims))
	return binary.Append(data, binary.BigEndian, h.points)
}

// UnmarshalBinary reads what MarshalBinary wrote. It leaves h alone on an error.
func (h *Hash) UnmarshalBinary(data []byte) error {
	if len(data) < headerBytes || data[0] != formatVersion {
		return errors.New("slash: not a hash of version 1")
	}
	torus, walks := Torus{Dims: int(data[1]), Side: int(binary.BigEndian.Uint16(data[2:]))}, int(binary.BigEndian.Uint32(data[4:]))
	if check(torus, walks) != nil || len(data) != headerBytes+2*walks*torus.Dims {
		return errors.New("slash: the hash is damaged")
	}
	points := make([]uint16, walks*torus.Dims)
	for i := range points {
		if points[i] = binary.BigEndian.Uint16(data[headerBytes+2*i:]); int(points[i]) >= torus.Side {
			return errors.New("slash: a point lies off the torus")
		}
	}
	*h = Hash{torus: torus, points: points}
	return nil
}
