package mesh

import (
	"context"
	"encoding/binary"
	"sync"
	"sync/atomic"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// copiedTail is the size below which copying a tail costs less than sending it apart.
const copiedTail = 512

// parcel is a run of frames: their bytes, with the large tails left out.
type parcel struct {
	bytes []byte
	tails []splice
}

// splice is a tail that belongs before bytes[at].
type splice struct {
	at   int
	tail []byte
}

func (p *parcel) add(head, tail []byte) (size int) {
	before := len(p.bytes)
	p.bytes = append(binary.AppendUvarint(p.bytes, uint64(len(head)+len(tail))), head...)
	size = len(p.bytes) - before + len(tail)
	if len(tail) < copiedTail {
		p.bytes = append(p.bytes, tail...)
	} else {
		p.tails = append(p.tails, splice{at: len(p.bytes), tail: tail})
	}
	return size
}

func (p *parcel) reset() {
	clear(p.tails)
	p.bytes, p.tails = p.bytes[:0], p.tails[:0]
}

// queue holds the frames for one peer. It is open while there is a link.
type queue struct {
	// wake tells the writer to take the waiting frames.
	wake      chan struct{}
	unflushed atomic.Bool

	mutex   sync.Mutex
	limit   int
	open    bool
	version wire.Version // of the latest link
	waiting parcel
	// size counts the waiting bytes, and those that the writer still holds.
	size int
	// overflowed says that a frame was dropped since the queue was last drained.
	overflowed bool
	// shrunk, if anyone waits on it, is closed when size falls.
	shrunk         chan struct{}
	taken, dropped uint64
}

func (q *queue) add(head, tail []byte, needs wire.Version) bool {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	if q.open && needs > q.version {
		return false
	}
	if !q.open || q.size+maxPrefix+len(head)+len(tail) > q.limit {
		q.overflowed = true
		if q.open {
			q.dropped++
		}
		return false
	}
	q.push(head, tail)
	return true
}

func (q *queue) isOpen() bool {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	return q.open
}

func (q *queue) raiseLimit(limit int) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	q.limit = max(q.limit, limit)
}

func (q *queue) push(head, tail []byte) {
	if len(q.waiting.bytes) == 0 {
		q.unflushed.Store(true)
	}
	q.size += q.waiting.add(head, tail)
	q.taken++
}

func (q *queue) addWhenRoomy(ctx context.Context, head, tail []byte, needs wire.Version) error {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	if err := q.waitBelow(ctx, q.limit/2); err != nil {
		return err
	}
	if needs > q.version {
		return ErrTooNew
	}
	q.push(head, tail)
	q.flush()
	return nil
}

func (q *queue) drain(ctx context.Context) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	_ = q.waitBelow(ctx, 1) // what cannot leave in time is lost, as in a crash
}

// waitBelow is called with the mutex held, and lets go of it while it waits.
func (q *queue) waitBelow(ctx context.Context, size int) error {
	for q.open && q.size >= size && ctx.Err() == nil {
		if q.shrunk == nil {
			q.shrunk = make(chan struct{})
		}
		shrunk := q.shrunk
		q.flush()
		q.mutex.Unlock()
		select {
		case <-shrunk:
		case <-ctx.Done():
		}
		q.mutex.Lock()
	}
	if !q.open {
		return ErrNotConnected
	}
	return ctx.Err()
}

func (q *queue) flush() {
	if q.unflushed.Load() && q.unflushed.Swap(false) {
		signal(q.wake)
	}
}

// partOfPacket reports whether some frames wait, but too few to fill a packet.
func (q *queue) partOfPacket() bool {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	return q.size > 0 && q.size < packetBytes
}

// take swaps the waiting frames for an empty parcel.
func (q *queue) take(empty parcel) parcel {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	full := q.waiting
	q.waiting = empty
	return full
}

// sent frees the room of bytes that have left.
func (q *queue) sent(size int) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	q.resize(q.size - size)
}

// recovered reports, once, that a queue which dropped frames has room again. It
// does not wait for an empty queue, which a busy link may never have.
func (q *queue) recovered() bool {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	if !q.overflowed || q.size > q.limit/4 {
		return false
	}
	q.overflowed = false
	return true
}

// setOpen empties the queue. No writer may be running.
func (q *queue) setOpen(open bool, version wire.Version) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	q.version = version
	q.open, q.overflowed, q.waiting = open, false, parcel{}
	q.resize(0)
}

func (q *queue) resize(size int) {
	q.size = size
	if q.shrunk != nil {
		close(q.shrunk)
		q.shrunk = nil
	}
}

func signal(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
