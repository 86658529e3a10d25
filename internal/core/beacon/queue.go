package beacon

import (
	"bytes"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// The stages that a secret passes as it ages.
const (
	ripe    = iota // its source reveals it
	overdue        // the members do, if the source has not
	due            // it moves the walk
	stageCount
)

// queue orders secrets by birth. A secret's age is the number born after it,
// leaving out the f sources that bore most. So it never exceeds what correct
// members have issued since, however the others flood.
//
// The secrets are on disk. In memory each stage has only its place among them,
// and a count for each source of those that lie beyond.
type queue struct {
	stages [stageCount]stage
	// newest is the latest birth.
	newest instant
}

type stage struct {
	age uint64
	// passed is the key of the last secret that has reached age. head is the
	// next, or nil if it has to be looked up.
	passed, head []byte
	beyond       []uint32
	total        uint64
}

func (b *Beacon) restoreQueue() {
	delay, stages := b.Cluster.RevealDelay, &b.queue.stages
	stages[ripe].age, stages[overdue].age, stages[due].age = delay, delay+b.grace(), delay+b.stepLag()
	if b.Cluster.WitnessReveal {
		stages[overdue].age = delay
	}
	if encoded, found := b.Journal.Get(table(pointersTable)); found {
		d := wire.NewDecoder(encoded)
		for i := range stages {
			stages[i].passed = d.Bytes(64)
		}
		if d.Finish() != nil {
			b.damaged("the secrets' ages")
		}
	}
	from := table(queueTable)
	if len(stages[due].passed) > 0 {
		from = stages[due].passed // all before it are deleted
	}
	b.Journal.Scan(from, kv.PrefixEnd(table(queueTable)), func(key, _ []byte) bool {
		if len(key) != timedKeyBytes || int(idIn(key).source) >= b.Cluster.Size() {
			b.damaged("a pending secret")
			return false
		}
		for i := range stages {
			b.countIfBeyond(&stages[i], key)
		}
		b.queue.newest = timeIn(key)
		return true
	})
}

// grace is how many secrets a source has, to reveal its own.
func (b *Beacon) grace() uint64 { return max(b.Cluster.RevealDelay/8, 1) }

// stepLag is how many secrets pass between a secret's reveal and its step.
func (b *Beacon) stepLag() uint64 { return 4 * b.grace() }

func (b *Beacon) countIfBeyond(s *stage, key []byte) bool {
	if bytes.Compare(key, s.passed) <= 0 {
		return false
	}
	if s.beyond == nil {
		s.beyond = make([]uint32, b.Cluster.Size())
	}
	s.beyond[idIn(key).source]++
	s.total++
	if bytes.Compare(key, s.head) < 0 {
		s.head = nil
	}
	return true
}

// enqueue gives a secret its place. That may be behind stages, if it was born
// long ago: it then goes through them at once.
func (b *Beacon) enqueue(id secretID, born instant) {
	key, moved := id.timedKey(queueTable, born), false
	b.Journal.Set(key, nil)
	b.queue.newest = max(b.queue.newest, born)
	for i := range b.queue.stages {
		s := &b.queue.stages[i]
		if !b.countIfBeyond(s, key) {
			b.reach(i, key)
		}
		for b.headIsOfAge(s) {
			s.beyond[idIn(s.head).source]--
			s.total--
			s.passed, s.head, moved = s.head, nil, true
			b.reach(i, s.passed)
		}
	}
	if moved {
		var pointers []byte
		for _, s := range b.queue.stages {
			pointers = wire.AppendBytes(pointers, s.passed)
		}
		b.Journal.Set(table(pointersTable), pointers)
	}
}

func (b *Beacon) headIsOfAge(s *stage) bool {
	if s.total <= s.age {
		return false
	}
	if s.head == nil {
		keys := b.firstKeys(queueTable, s.passed, 1)
		if len(keys) == 0 {
			b.damaged("the pending secrets")
			return false
		}
		s.head = keys[0]
	}
	younger := slices.Clone(s.beyond)
	younger[idIn(s.head).source]--
	slices.Sort(younger)
	age := s.total - 1
	for _, busiest := range younger[len(younger)-b.Cluster.Faults:] {
		age -= uint64(busiest)
	}
	return age >= s.age
}

func (b *Beacon) reach(stage int, key []byte) {
	switch id := idIn(key); stage {
	case ripe:
		b.ripen(id)
	case overdue:
		b.startReveal(id)
	case due:
		b.Journal.Delete(key)
		s := b.load(id)
		if s.due = true; s.proven {
			b.step(id, s.output)
		}
		b.save(id, s)
	}
}
