package kv

import (
	"maps"
	"slices"
)

// Memory is a store for tests and simulation. It shares values with whoever
// wrote them, and is not safe for concurrent use. The zero value is empty.
type Memory struct {
	// Keys are grouped by their first byte, and a group is sorted only once it
	// is scanned: most never are.
	groups [256]*group
}

type group struct {
	values map[string][]byte
	sorted []string
}

// Apply makes the writes, in order. Keys are never empty.
func (m *Memory) Apply(writes []Write) {
	for _, write := range writes {
		if write.End != nil {
			m.deleteRange(write.Key, write.End)
			continue
		}
		g := m.groups[write.Key[0]]
		if g == nil {
			g = &group{values: make(map[string][]byte)}
			m.groups[write.Key[0]] = g
		}
		g.apply(write)
	}
}

func (m *Memory) deleteRange(from, to []byte) {
	var doomed []Write
	_ = m.Scan(from, to, func(key, _ []byte) bool { // memory cannot fail
		doomed = append(doomed, Write{Key: key, Delete: true})
		return true
	})
	m.Apply(doomed)
}

func (g *group) apply(write Write) {
	key := string(write.Key)
	if write.Delete {
		delete(g.values, key)
	} else {
		g.values[key] = write.Value
	}
	if g.sorted == nil {
		return
	}
	switch at, listed := slices.BinarySearch(g.sorted, key); {
	case listed && write.Delete:
		g.sorted = slices.Delete(g.sorted, at, at+1)
	case !listed && !write.Delete:
		g.sorted = slices.Insert(g.sorted, at, key)
	}
}

// Get implements Reader.
func (m *Memory) Get(key []byte) ([]byte, bool, error) {
	g := m.groups[key[0]]
	if g == nil {
		return nil, false, nil
	}
	value, found := g.values[string(key)]
	return value, found, nil
}

// Scan implements Reader.
func (m *Memory) Scan(from, to []byte, visit func(key, value []byte) bool) error {
	first, last := 0, 0xff
	if len(from) > 0 {
		first = int(from[0])
	}
	if len(to) > 0 {
		last = int(to[0])
	}
	for prefix := first; prefix <= last; prefix++ {
		g := m.groups[prefix]
		if g == nil || (to != nil && string([]byte{byte(prefix)}) >= string(to)) {
			continue
		}
		if g.sorted == nil {
			g.sorted = slices.Sorted(maps.Keys(g.values))
		}
		start, _ := slices.BinarySearch(g.sorted, string(from))
		for _, key := range g.sorted[start:] {
			if (to != nil && key >= string(to)) || !visit([]byte(key), g.values[key]) {
				return nil
			}
		}
	}
	return nil
}

// Clone returns an independent copy.
func (m *Memory) Clone() *Memory {
	clone := new(Memory)
	for prefix, g := range m.groups {
		if g != nil {
			clone.groups[prefix] = &group{values: maps.Clone(g.values)}
		}
	}
	return clone
}
