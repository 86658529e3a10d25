package sharing

import (
	"crypto/sha256"
	"math/bits"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// The tags keep a leaf from passing for a branch.
const (
	leafTag   = 0
	branchTag = 1
)

// Size is the length of a share with its Merkle path.
func Size(members int) int { return valueBytes + depth(members)*sha256.Size }

func depth(members int) int { return bits.Len(uint(members - 1)) }

// Check reports whether root commits to this share for this holder.
func Check(members int, root wire.Digest, share Share) bool {
	if int(share.Holder) >= members || len(share.Data) != Size(members) {
		return false
	}
	hash, place := leaf(share.Holder, share.Data[:valueBytes]), share.Holder
	for path := share.Data[valueBytes:]; len(path) > 0; path, place = path[sha256.Size:], place>>1 {
		if sibling := wire.Digest(path); place&1 == 0 {
			hash = branch(hash, sibling)
		} else {
			hash = branch(sibling, hash)
		}
	}
	return hash == root
}

// Commit builds the tree over one 32-byte value for each member. It returns the
// root, and each value followed by its path. Missing leaves are zero.
func Commit(values [][]byte) (root wire.Digest, shares [][]byte) {
	tree := buildTree(values)
	width := len(tree) / 2
	shares = make([][]byte, len(values))
	for holder, value := range values {
		share := append(make([]byte, 0, Size(len(values))), value...)
		for i := width + holder; i > 1; i >>= 1 {
			share = append(share, tree[i^1][:]...)
		}
		shares[holder] = share
	}
	return tree[1], shares
}

// buildTree lays the tree out as a heap: the root is at 1, and the leaves fill the second half.
func buildTree(values [][]byte) []wire.Digest {
	width := 1 << depth(len(values))
	tree := make([]wire.Digest, 2*width)
	for holder, value := range values {
		tree[width+holder] = leaf(wire.MemberID(holder), value)
	}
	for i := width - 1; i > 0; i-- {
		tree[i] = branch(tree[2*i], tree[2*i+1])
	}
	return tree
}

func leaf(holder wire.MemberID, value []byte) wire.Digest {
	input := [3 + valueBytes]byte{leafTag, byte(holder >> 8), byte(holder)}
	copy(input[3:], value)
	return sha256.Sum256(input[:])
}

func branch(left, right wire.Digest) wire.Digest {
	input := [1 + 2*sha256.Size]byte{branchTag}
	copy(input[1:], left[:])
	copy(input[1+sha256.Size:], right[:])
	return sha256.Sum256(input[:])
}
