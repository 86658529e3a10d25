package node

import (
	"crypto/rand"
	"math"
	"sync"
	"sync/atomic"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/mesh"
)

const (
	// busyReads is how many reads must feed one step for the node to count as busy.
	// It then gathers more for the next, which a lone message never waits for.
	busyReads = 4
	// maxParkedBytes is the largest read that is parked. In a larger one hashing
	// outweighs the signatures, and the links' goroutines hash side by side.
	maxParkedBytes = 16 << 10
	// maxParkedPayloads is how many of its frames may hold a signature. Every step waits
	// for the flusher, so a peer that sends more has its own goroutine check them.
	maxParkedPayloads = 16
)

// gathering parks the reads that bring a busy node new headers, at most one for each
// link. The flusher checks their signatures all at once, in half the time.
type gathering struct {
	// reads counts the links' reads since the last step.
	reads atomic.Int32
	// lull and wasBusy are the flusher's.
	lull    *lull
	wasBusy bool

	mutex  sync.Mutex
	open   bool
	parked []parkedRead
}

// parkedRead borrows its frames from a link's goroutine, which waits for done.
type parkedRead struct {
	from   mesh.Peer
	frames [][]byte
	done   chan<- error
}

// park returns nil if the caller is to take the frames itself.
func (g *gathering) park(from mesh.Peer, frames [][]byte) <-chan error {
	if g.reads.Add(1); !worthParking(frames) {
		return nil
	}
	g.mutex.Lock()
	defer g.mutex.Unlock()
	if !g.open {
		return nil
	}
	done := make(chan error, 1)
	g.parked = append(g.parked, parkedRead{from, frames, done})
	return done
}

// take hands over the parked reads, and says whether more may come.
func (g *gathering) take(open bool) []parkedRead {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	reads := g.parked
	g.parked, g.open = nil, open
	return reads
}

func worthParking(frames [][]byte) bool {
	size, payloads, notifies := 0, 0, false
	for _, frame := range frames {
		switch kind := wire.KindOf(frame[0]); {
		case !kind.Valid(), kind == wire.KindClosing: // that one may hold hundreds of signatures
			return false
		case kind.HasPayload():
			payloads, notifies = payloads+1, notifies || kind == wire.KindNotify
		}
		size += len(frame)
	}
	return notifies && size <= maxParkedBytes && payloads <= maxParkedPayloads
}

// gather brings in what is waiting for the next step.
func (n *Node) gather() (busy bool) {
	g := &n.gathering
	busy = g.reads.Swap(0) >= busyReads
	if busy || g.wasBusy {
		g.lull.await()
	}
	g.wasBusy = busy
	n.takeParked(busy)
	return busy
}

func (n *Node) takeParked(keepParking bool) {
	reads := n.gathering.take(keepParking)
	if len(reads) == 0 {
		return
	}
	if n.checksSignatures() {
		var frames [][]byte
		for _, read := range reads {
			frames = append(frames, read.frames...)
		}
		n.checker.Foresee(frames, rand.Reader)
	}
	for _, read := range reads {
		// The flusher must not wait for room, which only it can make.
		read.done <- n.takeFrames(read.from, read.frames, math.MaxInt)
	}
}

func (n *Node) checksSignatures() bool {
	return n.options.Baseline == nil || n.options.Baseline.Check == nil
}
