package nodetest

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/localnet"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

const patience = time.Minute

// Short timers only make recovery come sooner. No test depends on their being met.
var timing = engine.Timing{MinTimeout: 200 * time.Millisecond, MaxTimeout: 2 * time.Second, Gossip: 100 * time.Millisecond}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// filter reports whether a message may leave.
type filter func(from, to int, m wire.Message) bool

// testnet is a cluster whose disks and links can be made to fail. It fails its
// test if a member ever contradicts itself, in one run or across several.
type testnet struct {
	*localnet.Net
	t     *testing.T
	ctx   context.Context
	id    [32]byte
	disks []*disk
	// configure, if set, changes a member's options before each start.
	configure func(member int, options *node.Options)
	filter    atomic.Pointer[filter]

	mutex sync.Mutex
	said  map[statement]wire.Digest
	// contradictions is checked when the test ends.
	contradictions []statement
}

// statement is something that a correct member says in one way only.
type statement struct {
	member int
	kind   wire.Kind
	source wire.MemberID
	number uint64
	epoch  wire.Epoch
}

// newNet makes a cluster that bears one fault, or two if it has seven members.
func newNet(t *testing.T, members int, protocol cluster.Protocol) *testnet {
	params, err := cluster.DefaultParams(members, cluster.MaxFaults(members), string(protocol))
	must(t, err)
	return newNetWith(t, members, params)
}

func newNetWith(t *testing.T, members int, params cluster.Params) *testnet {
	var err error
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	n := &testnet{t: t, ctx: ctx, said: make(map[statement]wire.Digest)}
	for range members {
		n.disks = append(n.disks, newDisk())
	}
	n.Net, err = localnet.New(localnet.Options{Dir: "/", Members: members, Params: params, Configure: n.plugIn})
	must(t, err)
	n.id = n.Cluster.ID()
	t.Cleanup(func() {
		cancel()
		must(t, n.Close())
		if len(n.contradictions) > 0 {
			t.Errorf("members contradicted themselves: %+v", n.contradictions)
		}
	})
	return n
}

// eachProtocol runs a test on a cluster of four under either protocol.
func eachProtocol(t *testing.T, test func(t *testing.T, n *testnet)) {
	t.Parallel()
	for _, protocol := range []cluster.Protocol{cluster.Bracha, cluster.WBB} {
		t.Run(string(protocol), func(t *testing.T) {
			t.Parallel()
			test(t, newNet(t, 4, protocol))
		})
	}
}

func (n *testnet) plugIn(member int, options *node.Options) {
	d := n.disks[member]
	options.Store.FS, options.Store.Small, options.Timing = d.mount(), true, timing
	options.Intercept = func(to int, m wire.Message) bool {
		if allow := n.filter.Load(); d.dark.Load() || (allow != nil && !(*allow)(member, to, m)) {
			return false
		}
		n.hear(member, m)
		return true
	}
	if n.configure != nil {
		n.configure(member, options)
	}
}

func (n *testnet) hear(member int, m wire.Message) {
	if m.Kind == wire.KindNotify {
		m.Digest = m.Header.Digest(n.id)
	} else if !m.Kind.IsVote() {
		return
	}
	n.mutex.Lock()
	defer n.mutex.Unlock()
	about := statement{member, m.Kind, m.Source, m.Number, m.Epoch}
	if before, spoken := n.said[about]; spoken && before != m.Digest {
		n.contradictions = append(n.contradictions, about)
	}
	n.said[about] = m.Digest
}

// allow replaces the filter. Nil lets everything through.
func (n *testnet) allow(f filter) {
	if f == nil {
		n.filter.Store(nil)
	} else {
		n.filter.Store(&f)
	}
}

func (n *testnet) start(members ...int) {
	n.t.Helper()
	for _, member := range members {
		must(n.t, n.Start(member))
	}
}

func (n *testnet) startAll() {
	n.t.Helper()
	must(n.t, n.StartAll())
	must(n.t, n.AwaitReady(n.ctx))
}

// cutPower darkens members at one moment. It may be called from any goroutine.
// The function that it returns stops them, and leaves them the disks of that moment.
func (n *testnet) cutPower(unsyncedPercent int, members ...int) (stop func()) {
	for _, member := range members {
		n.disks[member].dark.Store(true)
	}
	left := make(map[int]*disk)
	for _, member := range members {
		left[member] = n.disks[member].copy(unsyncedPercent)
	}
	return func() {
		for member, d := range left {
			must(n.t, n.Stop(member))
			n.disks[member] = d
		}
	}
}

func (n *testnet) eventually(what string, holds func() bool) {
	n.t.Helper()
	for !holds() {
		if time.Sleep(2 * time.Millisecond); n.ctx.Err() != nil {
			n.t.Fatalf("gave up waiting until %s%s", what, n.describe())
		}
	}
}

func (n *testnet) await(what string, done <-chan struct{}) {
	n.t.Helper()
	select {
	case <-done:
	case <-n.ctx.Done():
		n.t.Fatalf("gave up waiting until %s%s", what, n.describe())
	}
}

func (n *testnet) describe() (text string) {
	for _, member := range n.Running() {
		text += fmt.Sprintf("\nmember %d: %v, %+v", member, n.Node(member).Err(), n.Node(member).Status())
	}
	return text
}

func (n *testnet) submit(member int, data, key string) node.Pending {
	n.t.Helper()
	pending, err := n.Node(member).Submit(n.ctx, "", []byte(data), key)
	must(n.t, err)
	return pending
}

func (n *testnet) wait(pending node.Pending) (seq uint64) {
	n.t.Helper()
	seq, err := pending.Wait(n.ctx)
	if err != nil {
		n.t.Fatalf("a broadcast failed: %v%s", err, n.describe())
	}
	return seq
}

func (n *testnet) send(member int, data string) (seq uint64) {
	n.t.Helper()
	return n.wait(n.submit(member, data, ""))
}

// log reads a member's messages, by source.
func (n *testnet) log(member int) [][]string {
	n.t.Helper()
	streams, end := make([][]string, n.Cluster.Size()), n.Node(member).Cursor()
	if end == 0 {
		return streams
	}
	for d, err := range n.Node(member).Deliveries(n.ctx, 0) {
		must(n.t, err)
		if streams[d.Source] = append(streams[d.Source], string(d.Data)); d.Seq != uint64(len(streams[d.Source])) {
			n.t.Fatalf("member %d has seq %d of source %d in place %d", member, d.Seq, d.Source, len(streams[d.Source]))
		}
		if d.Cursor == end {
			break
		}
	}
	return streams
}

// agree waits until the running members have the same log, of at least this
// many messages, and returns it.
func (n *testnet) agree(atLeast int) (agreed [][]string) {
	n.t.Helper()
	running := n.Running()
	n.eventually("all logs are level", func() bool {
		end := n.Node(running[0]).Cursor()
		if end < uint64(atLeast) || slices.ContainsFunc(running, func(member int) bool { return n.Node(member).Cursor() != end }) {
			return false
		}
		agreed = n.log(running[0])
		return !slices.ContainsFunc(running[1:], func(member int) bool { return !n.holds(member, agreed) })
	})
	return agreed
}

// holds fails the test if a member's log conflicts with another one.
func (n *testnet) holds(member int, other [][]string) (equal bool) {
	equal = true
	for source, stream := range n.log(member) {
		shared := min(len(stream), len(other[source]))
		if !slices.Equal(stream[:shared], other[source][:shared]) {
			n.t.Fatalf("member %d differs on the messages of source %d", member, source)
		}
		equal = equal && len(stream) == len(other[source])
	}
	return equal
}

func (n *testnet) wantStream(source int, want ...string) {
	n.t.Helper()
	if got := n.agree(len(want))[source]; !slices.Equal(got, want) {
		n.t.Fatalf("source %d has broadcast %.40q, want %.40q", source, got, want)
	}
}

// wantNoBlame fails if one member holds another for faulty.
func (n *testnet) wantNoBlame() {
	n.t.Helper()
	for _, member := range n.Running() {
		if status := n.Node(member).Status(); slices.Max(status.Faults) > 0 || len(status.Beacon.Convicted) > 0 {
			n.t.Errorf("member %d blames its peers %v times, and has convicted %v", member, status.Faults, status.Beacon.Convicted)
		}
	}
}
