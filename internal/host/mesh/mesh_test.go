package mesh

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func TestFramesArriveWholeAndInOrder(t *testing.T) {
	all := members(t, 2)
	a, b := all[0], all[1]
	startLinked(t, a, b)
	random := rand.New(rand.NewPCG(1, 1))
	noise := make([]byte, testMaxFrame+1000)
	for i := range noise {
		noise[i] = byte(random.Uint32())
	}
	sizes := []int{1, 45, 127, 128, copiedTail, minReadBytes, maxReadBytes - 1, maxReadBytes, gatherBytes, testMaxFrame}
	var sent [][]byte
	for range 200 {
		frame := noise[random.IntN(1000):][:sizes[random.IntN(len(sizes))]]
		split := min(len(frame), random.IntN(100))
		head := bytes.Clone(frame[:split])
		must(t, a.SendWait(t.Context(), 1, head, frame[split:]))
		clear(head)
		sent = append(sent, frame)
	}
	eventually(t, "all have arrived", func() bool { return len(b.from(a)) >= len(sent) })
	if !slices.EqualFunc(b.from(a), sent, bytes.Equal) {
		t.Fatal("the frames differ")
	}
	if status, size := a.statusOf(b), len(bytes.Join(sent, nil)); status.FramesSent != 200 || status.Dropped != 0 || b.statusOf(a).BytesReceived < uint64(size) {
		t.Errorf("after 200 frames of %d bytes in all: %+v and %+v", size, status, b.statusOf(a))
	}
}

func TestFramesThatCannotLeaveAreRefused(t *testing.T) {
	all := members(t, 3)
	a := all[0]
	startLinked(t, a, all[1])
	for _, c := range []struct {
		peer, size int
		want       error
	}{{1, 0, ErrFrameSize}, {1, testMaxFrame + 1, ErrFrameSize}, {0, 1, ErrNotConnected}, {2, 1, ErrNotConnected}} {
		frame := make([]byte, c.size)
		if err := a.SendWait(t.Context(), c.peer, nil, frame); !errors.Is(err, c.want) || a.Queue(c.peer, nil, frame) {
			t.Errorf("%d bytes to member %d: %v, want %v", c.size, c.peer, err, c.want)
		}
	}
}

func TestVotesAreCoalescedWithoutAllocating(t *testing.T) {
	all := members(t, 2)
	a, b := all[0], all[1]
	const votes = 1000
	var calls atomic.Int64
	arrived, count := make(chan struct{}, 1), 0
	b.inspect = func(_ int, frames [][]byte) error {
		calls.Add(1)
		if count += len(frames); count%votes == 0 {
			arrived <- struct{}{}
		}
		return nil
	}
	startLinked(t, a, b)
	vote := make([]byte, 40)
	allocations := testing.AllocsPerRun(50, func() {
		for range votes {
			a.Queue(1, vote, nil)
		}
		a.Flush()
		<-arrived
	})
	if allocations > votes/100 || calls.Load() > 51*votes/50 {
		t.Errorf("%v allocations for each %d votes, and %d calls in all", allocations, votes, calls.Load())
	}
}

func TestPeerThatStopsReadingCostsOneQueue(t *testing.T) {
	all := members(t, 3)
	a, stalled, healthy := all[0], all[1], all[2]
	resume := make(chan struct{})
	stalled.inspect = func(int, [][]byte) error {
		select {
		case <-resume:
		case <-t.Context().Done():
		}
		return nil
	}
	startLinked(t, all...)
	clog(t, a, stalled)
	queue := &a.peer(1).queue
	queue.mutex.Lock()
	if queue.size > a.config.QueueBytes {
		t.Errorf("%d bytes are queued", queue.size)
	}
	queue.mutex.Unlock()
	wantTalking(t, a, healthy)

	told := a.linksTo(stalled)
	for a.Queue(1, nil, make([]byte, testMaxFrame)) {
	}
	close(resume)
	a.Flush()
	eventually(t, "the sender hears that the queue has drained", func() bool { return a.linksTo(stalled) > told })
	if status := a.statusOf(stalled); status.Dropped == 0 || stalled.linksTo(a) != 1 {
		t.Errorf("%+v, after %d links", status, stalled.linksTo(a))
	}
}

func TestFramesForAnAbsentPeerAreNotCountedAsDropped(t *testing.T) {
	q := queue{limit: 100}
	if q.add([]byte("vote"), nil, 1) || q.dropped != 0 {
		t.Errorf("with no link, %d frames were taken and %d dropped", q.taken, q.dropped)
	}
	if q.setOpen(true, 1); q.add(make([]byte, 101), nil, 1) || q.dropped != 1 {
		t.Errorf("with a full queue, %d frames were taken and %d dropped", q.taken, q.dropped)
	}
}

// clog sends until the sockets and half of the queue are full, or the link ends.
func clog(t *testing.T, from, to *member) {
	frame := make([]byte, testMaxFrame)
	eventually(t, "the link is clogged", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		defer cancel()
		return from.SendWait(ctx, to.config.Self, nil, frame) != nil
	})
}

func TestPeerThatNeverReadsLosesItsLink(t *testing.T) {
	ours, theirs := net.Pipe()
	defer ours.Close()
	defer theirs.Close()
	s := &socket{Conn: ours, traffic: new(traffic), silence: time.Millisecond}
	if _, err := s.Write([]byte("vote")); err == nil || !strings.Contains(err.Error(), "read nothing") {
		t.Fatal(err)
	}
}

func TestCloseWaitsForNoPeer(t *testing.T) {
	all := members(t, 3)
	a, stalled := all[0], all[1] // the third accepts and says nothing
	stalled.inspect = func(int, [][]byte) error { <-t.Context().Done(); return nil }
	startLinked(t, a, stalled)
	clog(t, a, stalled)
	idle, err := net.Dial("tcp", a.config.Listener.Addr().String())
	must(t, err)
	defer idle.Close()
	var sender sync.WaitGroup
	sender.Go(func() {
		for a.SendWait(t.Context(), 1, nil, make([]byte, testMaxFrame)) == nil {
		}
	})
	// No timeout can help: the silence that is allowed is longer than our patience.
	var closed atomic.Bool
	go func() { closed.Store(a.Close() == nil) }()
	eventually(t, "Close returns", closed.Load)
	sender.Wait()
}

func TestHandlerErrorCostsTheConnection(t *testing.T) {
	all := members(t, 2)
	a, b := all[0], all[1]
	b.inspect = func(int, [][]byte) error { return errors.New("malformed \x1b[2J vote") }
	startLinked(t, a, b)
	must(t, a.SendWait(t.Context(), 1, []byte("bad"), nil))
	eventually(t, "a second link is made", func() bool { return a.linksTo(b) > 1 && b.linksTo(a) > 1 })
	if reason := describe(b.inspect(0, nil)); strings.Contains(reason, "\x1b") {
		t.Errorf("the reason %q can drive a terminal", reason)
	}
}

func BenchmarkVotes(b *testing.B)  { benchmarkFrames(b, make([]byte, 40), nil) }
func BenchmarkBodies(b *testing.B) { benchmarkFrames(b, make([]byte, 150), make([]byte, 250<<10)) }

func benchmarkFrames(b *testing.B, head, tail []byte) {
	all := members(b, 2)
	var arrived atomic.Int64
	all[1].inspect = func(_ int, frames [][]byte) error { arrived.Add(int64(len(frames))); return nil }
	startLinked(b, all...)
	b.SetBytes(int64(len(head) + len(tail)))
	b.ReportAllocs()
	b.ResetTimer()
	for i := range b.N {
		if i%256 == 0 || i == b.N-1 || !all[0].Queue(1, head, tail) {
			must(b, all[0].SendWait(b.Context(), 1, head, tail))
		}
	}
	eventually(b, "all have arrived", func() bool { return arrived.Load() == int64(b.N) })
}
