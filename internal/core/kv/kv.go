// Package kv is the engine's view of a disk: ordered keys that it may read,
// and a journal of the writes that it wants made.
package kv

import "errors"

// ErrLost is the failure to read one damaged body from a store that is otherwise
// sound, and goes on. The body can be written anew.
var ErrLost = errors.New("a stored body is damaged")

// Reader reads an ordered key-value store. Callers must not change the bytes
// that it hands out.
type Reader interface {
	// Get returns a value that the caller may keep.
	Get(key []byte) (value []byte, found bool, err error)
	// Scan visits the keys in [from, to) in order, until visit returns false.
	// The bytes are valid only during the visit.
	Scan(from, to []byte, visit func(key, value []byte) bool) error
}

// Write sets or deletes one key. A deletion with an End takes all keys in [Key, End).
type Write struct {
	Key, Value, End []byte
	Delete          bool
}

// PrefixEnd is the first key after all those that start with prefix, or nil
// (no bound) if there is none.
func PrefixEnd(prefix []byte) []byte {
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] != 0xff {
			return append(prefix[:i:i], prefix[i]+1)
		}
	}
	return nil
}
