// Package bitset is a fixed-size set of small integers, used for sets of members.
package bitset

import (
	"iter"
	"math/bits"
)

// Set holds integers below the size that it was made with.
type Set []uint64

// Words is the length of a Set that can hold 0 … size-1.
func Words(size int) int { return (size + 63) / 64 }

// New returns an empty set that can hold 0 … size-1.
func New(size int) Set { return make(Set, Words(size)) }

// Add puts i into the set, and reports whether it was absent.
func (s Set) Add(i int) bool {
	word, bit := &s[i>>6], uint64(1)<<(i&63)
	absent := *word&bit == 0
	*word |= bit
	return absent
}

// Has reports whether i is in the set. A nil set is empty.
func (s Set) Has(i int) bool { return i>>6 < len(s) && s[i>>6]&(1<<(i&63)) != 0 }

// Remove takes i out of the set.
func (s Set) Remove(i int) { s[i>>6] &^= 1 << (i & 63) }

// Clear empties the set.
func (s Set) Clear() { clear(s) }

// Count is the number of elements.
func (s Set) Count() int {
	count := 0
	for _, word := range s {
		count += bits.OnesCount64(word)
	}
	return count
}

// All yields the elements in ascending order.
func (s Set) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for index, word := range s {
			for ; word != 0; word &= word - 1 {
				if !yield(index<<6 + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}
