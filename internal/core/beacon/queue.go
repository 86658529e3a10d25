package beacon

import (
	"bytes"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// The stages that a secret passes as it ages.
const (
	ripe    = iota // its source reveals it
	overdue        // the members do, if the source has not
	due            // it moves the walk
	stageCount
)

// admissionsPerTick keeps a step short while a backlog enters the queue.
const admissionsPerTick = 128

// queue orders secrets by birth. A secret's age is the number born after it,
// leaving out the f sources that bore most. So it never exceeds what correct
// members have issued since, however the others flood.
//
// The secrets are on disk. In memory each stage has only its place among them,
// and a count for each source of those that lie beyond.
//
// A member that is not level with its peers holds back what it gets, and later
// admits it in the order of birth. Each stage is then passed as of the time at
// which the others passed it.
type queue struct {
	stages [stageCount]stage
	// newest is the latest birth.
	newest instant
	// holding says that secrets wait to be admitted. None has a key up to admitted.
	holding  bool
	admitted []byte
}

type stage struct {
	age uint64
	// passed is the key of the last secret that has reached age. head is the
	// next, or nil if it has to be looked up.
	passed, head []byte
	beyond       tally
}

func (b *Beacon) setAges() {
	delay, stages := b.Cluster.RevealDelay, &b.queue.stages
	stages[ripe].age, stages[overdue].age, stages[due].age = delay, delay+b.grace(), delay+4*b.grace()
	if b.Cluster.WitnessReveal {
		stages[overdue].age = delay
	}
}

func (b *Beacon) restoreQueue() {
	b.setAges()
	stages := &b.queue.stages
	if encoded, found := b.Journal.Get(table(pointersTable)); found {
		d := wire.NewDecoder(encoded)
		for i := range stages {
			stages[i].passed = d.Bytes(64)
		}
		if d.Finish() != nil {
			b.damaged("the secrets' ages")
		}
	}
	b.scanBirths(queueTable, stages[due].passed, func(key []byte) { // all before it are deleted
		for i := range stages {
			b.countIfBeyond(&stages[i], key)
		}
	})
	b.scanBirths(heldTable, nil, func([]byte) { b.queue.holding = true })
}

func (b *Beacon) scanBirths(name byte, after []byte, visit func(key []byte)) {
	b.scan(name, after, func(key, _ []byte) bool {
		if len(key) != timedKeyBytes || int(idIn(key).source) >= b.Cluster.Slots() {
			b.damaged("a pending secret")
			return false
		}
		visit(key)
		b.queue.newest = max(b.queue.newest, timeIn(key))
		return true
	})
}

// grace is how many secrets a source has, to reveal its own.
func (b *Beacon) grace() uint64 { return max(b.Cluster.RevealDelay/8, 1) }

func (b *Beacon) countIfBeyond(s *stage, key []byte) bool {
	if bytes.Compare(key, s.passed) <= 0 {
		return false
	}
	s.beyond.add(idIn(key).source)
	if bytes.Compare(key, s.head) < 0 {
		s.head = nil
	}
	return true
}

// hold keeps a dated secret until admitHeld gets to it.
func (b *Beacon) hold(id secretID, born instant) {
	q, key := &b.queue, id.timedKey(heldTable, born)
	b.Journal.Set(key, nil)
	q.holding, q.newest = true, max(q.newest, born)
	if bytes.Compare(key, q.admitted) <= 0 {
		q.admitted = timed(heldTable, born)
	}
}

func (b *Beacon) mayAdmit() bool { return b.queue.holding && b.isLevel() }

func (b *Beacon) admitHeld() {
	if !b.mayAdmit() {
		return
	}
	keys := b.firstKeys(heldTable, b.queue.admitted, admissionsPerTick)
	for _, key := range keys {
		b.Journal.Delete(key)
		b.queue.admitted = key
		b.enqueue(idIn(key), b.load(idIn(key)))
	}
	b.queue.holding = len(keys) == admissionsPerTick
}

// enqueue gives a secret its place. That may be behind stages, if it was born
// long ago: it then goes through them at once.
func (b *Beacon) enqueue(id secretID, newcomer secret) {
	key, moved := id.timedKey(queueTable, newcomer.born), false
	b.Journal.Set(key, nil)
	b.queue.newest = max(b.queue.newest, newcomer.born)
	asOf := newcomer.born
	if newcomer.is(isDoubtful) {
		asOf = 0
	}
	for i := range b.queue.stages {
		s := &b.queue.stages[i]
		if !b.countIfBeyond(s, key) {
			b.reach(i, key, asOf)
		}
		for b.headIsOfAge(s) {
			s.beyond.remove(idIn(s.head).source)
			s.passed, s.head, moved = s.head, nil, true
			b.reach(i, s.passed, asOf)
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

// headOf is the key of the oldest secret that has not reached a stage, or nil.
func (b *Beacon) headOf(s *stage) []byte {
	if s.head == nil && s.beyond.total > 0 {
		keys := b.firstKeys(queueTable, s.passed, 1)
		if len(keys) == 0 {
			b.damaged("the pending secrets")
			return nil
		}
		s.head = keys[0]
	}
	return s.head
}

func (b *Beacon) headIsOfAge(s *stage) bool {
	if s.beyond.total <= s.age || b.headOf(s) == nil {
		return false
	}
	source := idIn(s.head).source
	s.beyond.remove(source)
	defer s.beyond.add(source)
	return s.beyond.reaches(s.age, b.Cluster)
}

// reach takes a secret through a stage. asOf is the birth that made it old enough.
func (b *Beacon) reach(stage int, key []byte, asOf instant) {
	id := idIn(key)
	s := b.load(id)
	switch stage {
	case ripe:
		if !s.is(isDoubtful) {
			s.hiddenUntil = max(s.born, asOf)
		}
		b.ripen(id, s)
	case overdue:
		if s.is(isSettled) {
			return
		}
		b.listUnsettled(id, &s)
		b.startReveal(id, s)
	case due:
		b.Journal.Delete(key)
		b.fallDue(id, &s)
	}
	b.save(id, s)
}
