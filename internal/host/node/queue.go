package node

import (
	"sync"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	// maxQueuedBytes is how much may wait for an instance before Submit blocks.
	maxQueuedBytes = 4 << 20
	// overheadBytes is what a batch, or a retry key, counts toward that.
	overheadBytes = 256
)

// queue holds this member's own messages, from Submit until delivery.
type queue struct {
	mutex   sync.Mutex
	waiting []*batch
	bytes   int
	// room is closed, and cleared, when a full queue gets room.
	room chan struct{}
	// open holds the batches that have an instance, by its number.
	open map[uint64]*batch
	// keys holds the retry keys of both kinds of batch. The rest are in the store.
	keys map[wire.Digest]keyed
	// lastSize is how large the last batch was, and so probably the next.
	lastSize int
	// refusal, once set, is the answer to every new message. ended says that no
	// batch waits any more, or may begin to.
	refusal error
	ended   bool
	// inCut is how many of a leaver's instances the others deliver.
	inCut uint64
}

// batch is messages that share an instance, and so an outcome.
type batch struct {
	messages wire.Batch
	full     bool
	bytes    int
	keys     []wire.Digest
	digest   wire.Digest
	// spare is a retry of the first message of a batch from before a restart. It
	// stands in for the stored body, if that is lost and held nothing else.
	spare *wire.Batch

	// firstSeq and err are set before done is closed.
	done     chan struct{}
	firstSeq uint64
	err      error
}

type keyed struct {
	content wire.Digest
	pending Pending
}

// add puts a message in the last batch, or in a new one. It also reports
// whether the flusher has anything new to consider.
func (q *queue) add(topic string, data []byte, limit int) (_ Pending, news bool) {
	var b *batch
	if len(q.waiting) > 0 {
		b = q.waiting[len(q.waiting)-1]
		b.full = b.full || !b.messages.Fits(topic, data)
	}
	if b == nil || b.full {
		b, news = &batch{done: make(chan struct{})}, true
		b.messages.Grow(min(q.lastSize+q.lastSize/4, wire.BatchBytes))
		q.waiting = append(q.waiting, b)
		q.charge(b, overheadBytes)
	}
	before := b.messages.Size()
	b.messages.Add(topic, data)
	q.charge(b, b.messages.Size()-before)
	b.full = b.messages.Count() == limit
	if b.full || b.messages.Size() > q.lastSize {
		q.lastSize = b.messages.Size()
	}
	return Pending{batch: b, index: b.messages.Count() - 1}, news || b.full
}

func (q *queue) addKey(key, content wire.Digest, pending Pending) {
	if q.keys == nil {
		q.keys = make(map[wire.Digest]keyed)
	}
	q.keys[key] = keyed{content: content, pending: pending}
	pending.batch.keys = append(pending.batch.keys, key)
	q.charge(pending.batch, overheadBytes)
}

func (q *queue) charge(b *batch, bytes int) {
	b.bytes += bytes
	q.bytes += bytes
}

// next takes the oldest batch, if there is one and may allows it.
func (q *queue) next(may func(full bool) bool) *batch {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	if len(q.waiting) == 0 || !may(q.waiting[0].full) {
		return nil
	}
	b := q.waiting[0]
	q.waiting[0], q.waiting = nil, q.waiting[1:]
	q.bytes -= b.bytes
	q.lastSize = b.messages.Size()
	q.wakeSubmitters()
	return b
}

func (q *queue) wakeSubmitters() {
	if q.room != nil {
		close(q.room)
		q.room = nil
	}
}

// proposed notes a batch's instance, and returns the writes for its retry keys.
func (q *queue) proposed(b *batch, number uint64, digest wire.Digest) (retries []kv.Write) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	b.messages = wire.Batch{} // a Pending that is kept must not pin the body
	q.track(b, number, digest)
	for _, key := range b.keys {
		k := q.keys[key]
		retries = append(retries, archive.Retry{Content: k.content, Number: number, Digest: digest, Index: k.pending.index}.Write(key))
	}
	return retries
}

// takeSpares takes what retries have brought for the open batches.
func (q *queue) takeSpares() (spares []*wire.Batch) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	for _, b := range q.open {
		if b.spare != nil {
			spares, b.spare = append(spares, b.spare), nil
		}
	}
	return spares
}

func (q *queue) track(b *batch, number uint64, digest wire.Digest) {
	if q.open == nil {
		q.open = make(map[uint64]*batch)
	}
	b.digest, q.open[number] = digest, b
}

// delivered settles the batch, if any, that waits for one of our own instances.
func (q *queue) delivered(d engine.Delivery) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	if b := q.open[d.Number]; b != nil {
		delete(q.open, d.Number)
		b.firstSeq = d.FirstSeq
		if d.Proposed != b.digest {
			q.settle(b, errSuperseded)
		} else {
			q.settle(b, nil)
		}
	}
}

// failUpTo fails the batches that wait for instances which will never be reported.
func (q *queue) failUpTo(last uint64, err error) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	for number, b := range q.open {
		if number <= last {
			delete(q.open, number)
			q.settle(b, err)
		}
	}
}

func (q *queue) settle(b *batch, err error) {
	for _, key := range b.keys {
		delete(q.keys, key)
	}
	b.keys, b.spare, b.err = nil, nil, err
	close(b.done)
}

// admitNoMore refuses later messages, and lets those that it has go on.
func (q *queue) admitNoMore(err error) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	q.refusal = err
	q.wakeSubmitters()
}

// noteCut keeps refuse from saying that instances up to last are never delivered.
func (q *queue) noteCut(last uint64) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	q.inCut = last
}

// refuse fails every message that is not yet delivered, and all later ones.
func (q *queue) refuse(err error) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	for _, b := range q.waiting {
		q.settle(b, err)
	}
	for number, b := range q.open {
		if number <= q.inCut {
			q.settle(b, errLeftEarly)
		} else {
			q.settle(b, err)
		}
	}
	q.waiting, q.open, q.bytes, q.refusal, q.ended = nil, nil, 0, err, true
	q.wakeSubmitters()
}

// queued is the number of messages that wait for an instance.
func (q *queue) queued() (count int) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	for _, b := range q.waiting {
		count += b.messages.Count()
	}
	return count
}
