package nodetest

import (
	"bytes"
	"context"
	"encoding/binary"
	"net"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/node"
	"github.com/witnesscast/witnesscast/internal/host/store"
)

func TestRepeatedVoteCountsOnce(t *testing.T) {
	t.Parallel()
	n := newNet(t, 4, cluster.Bracha)
	n.start(0)
	var notify wire.Message
	for range 3 {
		source := n.puppet(3, nil)
		notify = source.notify(n.Cluster.ID(), 1, "once")
		echo, ready := vote(wire.KindFallbackEcho, notify), vote(wire.KindFallbackReady, notify)
		source.tell(0, notify, echo, echo, echo, ready, ready, ready)
		if source.count(0, wire.KindFallbackReady) > 0 || n.Node(0).Cursor() > 0 {
			t.Fatal("one member's votes were enough")
		}
		source.close()
	}
	n.puppet(2, nil).tell(0, vote(wire.KindFallbackReady, notify))
	n.wantStream(3, "once")
}

func liveBytes() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// It measures the whole process, so it must not run in parallel.
func TestFloodOfVotesLeavesMemoryFlat(t *testing.T) {
	n := newNet(t, 4, cluster.WBB)
	n.start(0, 1, 2)
	flooder := n.puppet(3, nil)
	flood := func(first, count uint64) {
		flooder.tell(0)
		var frame []byte
		for i := first; i < first+count; i++ {
			// Far-future instances take turns with new digests for near ones.
			m := wire.Message{Kind: wire.KindEcho + wire.Kind(i/8%6), Source: wire.MemberID(i / 2 % 4), Number: 1 + i%2*i + i/48%16}
			binary.BigEndian.PutUint64(m.Digest[:], i)
			frame, _ = m.Encode(frame[:0])
			must(t, flooder.mesh.SendWait(n.ctx, 0, frame, nil))
		}
		flooder.tell(0)
	}
	flood(0, 50_000)
	before := liveBytes()
	flood(50_000, 1_000_000)
	// The flooder's own queue counts too. A kept vote would take over 40 bytes.
	if grown := liveBytes() - before; grown > 16<<20 {
		t.Errorf("memory grew by %d bytes", grown)
	}
	n.send(0, "still running")
	n.wantStream(0, "still running")
}

func TestBadFrameCostsItsSenderTheConnection(t *testing.T) {
	t.Parallel()
	n := newNet(t, 4, cluster.Bracha)
	n.start(0, 1, 2)
	sender := n.puppet(3, nil)
	encode := func(m wire.Message) []byte {
		head, tail := m.Encode(nil)
		return append(head, tail...)
	}
	twin := n.Cluster.Spec
	twin.Genesis = []byte("another cluster with the same keys")
	other, err := cluster.New(twin)
	must(t, err)
	good := sender.notify(n.Cluster.ID(), 1, "good")
	for name, frame := range map[string][]byte{
		"an unknown kind":           {0xff},
		"a vote cut short":          encode(vote(wire.KindEcho, good))[:10],
		"a vote with more after it": append(encode(vote(wire.KindEcho, good)), 0),
		"an unknown source":         encode(wire.Message{Kind: wire.KindEcho, Source: 4, Number: 1}),
		"a changed body":            bytes.Replace(encode(good), []byte("good"), []byte("evil"), 1),
		"another member's NOTIFY":   encode((&puppet{net: n, self: 1}).notify(n.Cluster.ID(), 1, "relayed")),
		"another cluster's header":  encode(sender.notify(other.ID(), 1, "replayed")),
	} {
		sender.tell(0)
		links, faults := sender.linksTo(0), n.Node(0).Status().Faults[3]
		must(t, sender.mesh.SendWait(n.ctx, 0, frame, nil))
		n.eventually(name+" has cost the link", func() bool { return sender.linksTo(0) > links && n.Node(0).Status().Faults[3] > faults })
	}
	for member := range 3 {
		sender.tell(member, good)
	}
	n.wantStream(3, "good")
}

func TestMemberWithAnotherClusterFileNeverCounts(t *testing.T) {
	t.Parallel()
	n := newNet(t, 4, cluster.Bracha)
	spec := n.Cluster.Spec
	spec.Window++
	other, err := cluster.New(spec)
	must(t, err)
	n.disks[3] = &disk{files: vfs.NewMem()}
	must(t, store.Create("/m3", store.Owner{ClusterID: other.ID(), Key: n.Keys[3].Public()}, store.Options{FS: n.disks[3].files, Small: true}))
	n.configure = func(member int, options *node.Options) {
		if member == 3 {
			options.Cluster = other
		}
	}
	n.start(0, 1, 3)
	pending := n.submit(0, "needs three", "")
	n.eventually("both sides report the mismatch", func() bool {
		return strings.Contains(n.Node(0).Status().Links[3].LastError, "another cluster file") &&
			strings.Contains(n.Node(3).Status().Links[0].LastError, "another cluster file")
	})
	if status := n.Node(0).Status(); status.Ready || status.Messages > 0 {
		t.Errorf("two members made a quorum: %+v", status)
	}
	n.start(2)
	n.wait(pending)
	if status := n.Node(3).Status(); status.Connected > 0 || status.Messages > 0 {
		t.Errorf("the odd member took part: %+v", status)
	}
}

func TestPeerThatStopsReadingHoldsNobodyUp(t *testing.T) {
	t.Parallel()
	n := newNet(t, 4, cluster.Bracha)
	for _, d := range n.disks {
		plain := vfs.NewMem() // one that can crash copies a whole file at each sync
		_, err := vfs.Clone(d.files, plain, "/", "/")
		must(t, err)
		d.files = plain
	}
	n.start(0, 1, 2)
	linked := make(chan struct{}, 3)
	n.puppet(3, func(*puppet, int, wire.Message) {
		select {
		case linked <- struct{}{}:
		default:
		}
		<-t.Context().Done()
	})
	for range 3 {
		n.await("the peer has stalled", linked)
	}
	large, dropped := strings.Repeat("x", n.Cluster.MaxMessageBytes), n.Node(0).Status().Links[3].Dropped
	for n.Node(0).Status().Links[3].Dropped == dropped {
		if n.send(0, large) > 100 {
			t.Fatal("the stalled peer's queue has taken 100 MiB")
		}
	}
	last := n.send(0, "past the full queue")
	n.eventually("the others have it", func() bool { return n.Node(1).Cursor() == last && n.Node(2).Cursor() == last })
}

// severable is a connection whose own end can fail while the other stays open.
type severable struct {
	*net.TCPConn
	severed atomic.Bool
}

func (s *severable) Read(data []byte) (int, error) {
	if count, err := s.TCPConn.Read(data); !s.severed.Load() {
		return count, err
	}
	return 0, net.ErrClosed
}

func (s *severable) Close() error {
	if s.severed.Load() {
		return nil
	}
	return s.TCPConn.Close()
}

func TestHalfOpenSocketsLoseNothing(t *testing.T) {
	eachProtocol(t, func(t *testing.T, n *testnet) {
		var connections sync.Map
		n.configure = func(_ int, options *node.Options) {
			options.Dial = func(ctx context.Context, address string) (net.Conn, error) {
				connection, err := new(net.Dialer).DialContext(ctx, "tcp", address)
				if err != nil {
					return nil, err
				}
				context.AfterFunc(n.ctx, func() { connection.Close() })
				s := &severable{TCPConn: connection.(*net.TCPConn)}
				connections.Store(s, nil)
				return s, nil
			}
		}
		n.startAll()
		traffic := load{net: n}
		traffic.start(n.Running()...)
		traffic.awaitMore(20)
		for s := range connections.Range {
			s.(*severable).severed.Store(true)
		}
		traffic.awaitMore(40)
		traffic.verify()
	})
}

func TestMembersThatStartTogetherLinkUp(t *testing.T) {
	t.Parallel()
	n := newNet(t, 2, cluster.Bracha)
	for round := range uint64(15) {
		var starts sync.WaitGroup
		var errs [2]error
		for member := range errs {
			starts.Go(func() { errs[member] = n.Start(member) })
		}
		starts.Wait()
		must(t, errs[0])
		must(t, errs[1])
		// Two members have no vote to spare, so each delivery proves the link.
		if seq := n.send(0, "hello"); seq != round+1 {
			t.Fatalf("round %d got seq %d", round, seq)
		}
		must(t, n.Stop(0))
		must(t, n.Stop(1))
	}
}
