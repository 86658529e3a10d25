package sim

import "time"

// blockArrivals makes a block 2 KiB, with the allocator's header.
const blockArrivals = 127

// line is a queue of arrivals, in blocks. A burst passes from member to member, so
// slices that each kept their greatest length would take several times the memory.
type line struct {
	first, last *block
	// head is a place in the first block, and tail in the last.
	head, tail int32
}

type block struct {
	next     *block
	arrivals [blockArrivals]arrival
}

// spareBlocks holds the blocks that no line is using.
type spareBlocks struct{ first *block }

func (s *spareBlocks) take() *block {
	b := s.first
	if b == nil {
		return new(block)
	}
	s.first, b.next = b.next, nil
	return b
}

func (l *line) empty() bool { return l.first == nil }

// next is the time of the first arrival, or never.
func (l *line) next() time.Duration {
	if l.empty() {
		return never
	}
	return l.first.arrivals[l.head].at
}

func (l *line) push(a arrival, spare *spareBlocks) {
	if l.empty() {
		b := spare.take()
		*l = line{first: b, last: b}
	} else if l.tail == blockArrivals {
		l.last.next = spare.take()
		l.last, l.tail = l.last.next, 0
	}
	l.last.arrivals[l.tail] = a
	l.tail++
}

// pop takes the first arrival of a line that is not empty.
func (l *line) pop(spare *spareBlocks) arrival {
	b := l.first
	a := b.arrivals[l.head]
	if l.head++; l.head == blockArrivals || (b == l.last && l.head == l.tail) {
		l.first, l.head = b.next, 0
		b.next, spare.first = spare.first, b
	}
	return a
}
