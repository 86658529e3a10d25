package mesh

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	testMaxFrame = 256 << 10
	patience     = time.Minute
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// member is a mesh with a handler that records what it brings.
type member struct {
	*Mesh
	config Config

	mutex  sync.Mutex
	frames map[int][][]byte
	links  map[int]int
	log    bytes.Buffer
	// inspect, if set before the start, replaces the recording of frames.
	inspect func(peer int, frames [][]byte) error
}

// members makes a cluster on loopback. It starts nobody.
func members(t testing.TB, size int) []*member {
	synthetic, keys, err := cluster.Synthetic(size, cluster.Params{Protocol: cluster.Bracha}, 1)
	must(t, err)
	all := make([]*member, size)
	for i := range all {
		m := &member{frames: make(map[int][][]byte), links: make(map[int]int)}
		m.config = Config{
			Self: i, Key: keys[i], Listener: listen(t), MaxFrame: testMaxFrame, QueueBytes: 1 << 20,
			Handler: m, Logger: slog.New(slog.NewTextHandler(m, nil)), Silence: 2 * patience,
		}
		all[i], synthetic.Members[i].Address = m, m.config.Listener.Addr().String()
	}
	for _, m := range all {
		m.config.Cluster = synthetic
	}
	return all
}

func listen(t testing.TB) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	return listener
}

// editCluster gives one member a cluster file of its own.
func (m *member) editCluster(t testing.TB, edit func(*cluster.Spec)) {
	spec := m.config.Cluster.Spec
	spec.Members = slices.Clone(spec.Members)
	edit(&spec)
	var err error
	m.config.Cluster, err = cluster.New(spec)
	must(t, err)
}

// changeKey makes a member an impostor, with a key that only its own file lists.
func (m *member) changeKey(t testing.TB) {
	m.config.Key = identity.KeyFromSeed([32]byte{9})
	m.editCluster(t, func(spec *cluster.Spec) { spec.Members[m.config.Self].Key = m.config.Key.Public() })
}

func start(t testing.TB, all ...*member) {
	for _, m := range all {
		mesh, err := Start(m.config)
		must(t, err)
		m.Mesh = mesh
		t.Cleanup(func() { must(t, mesh.Close()) })
	}
}

func startLinked(t testing.TB, all ...*member) {
	start(t, all...)
	for _, m := range all {
		for _, other := range all {
			eventually(t, "all are linked", func() bool { return m == other || m.linksTo(other) > 0 })
		}
	}
}

func neverDial(context.Context, string) (net.Conn, error) { return nil, errors.New("unreachable") }

func (m *member) Frames(from Peer, frames [][]byte) error {
	peer := from.Index
	if m.inspect != nil {
		return m.inspect(peer, frames)
	}
	m.mutex.Lock()
	defer m.mutex.Unlock()
	for _, frame := range frames {
		m.frames[peer] = append(m.frames[peer], bytes.Clone(frame))
	}
	return nil
}

func (m *member) Connected(to Peer) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	m.links[to.Index]++
}

func (m *member) Write(line []byte) (int, error) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	return m.log.Write(line)
}

func (m *member) logged(phrase string) bool {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	return strings.Contains(m.log.String(), phrase)
}

func (m *member) linksTo(other *member) int {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	return m.links[other.config.Self]
}

func (m *member) from(other *member) [][]byte {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	return m.frames[other.config.Self]
}

func (m *member) statusOf(other *member) PeerStatus { return m.Peers()[other.config.Self] }

// wantTalking sends both ways until a frame arrives on each side.
func wantTalking(t testing.TB, a, b *member) {
	t.Helper()
	heardByA, heardByB := len(a.from(b)), len(b.from(a))
	eventually(t, "a frame has gone each way", func() bool {
		a.Queue(b.config.Self, []byte("ping"), nil)
		b.Queue(a.config.Self, []byte("ping"), nil)
		a.Flush()
		b.Flush()
		return len(a.from(b)) > heardByA && len(b.from(a)) > heardByB
	})
}

// cable makes connections that can be cut with no word to the other end.
type cable struct {
	mutex sync.Mutex
	made  []*cuttable
}

type cuttable struct {
	net.Conn
	cut chan struct{}
}

func (c *cable) dial(t testing.TB) func(context.Context, string) (net.Conn, error) {
	return func(ctx context.Context, address string) (net.Conn, error) {
		connection, err := dialTCP(ctx, address)
		if err != nil {
			return nil, err
		}
		context.AfterFunc(t.Context(), func() { connection.Close() })
		end := &cuttable{Conn: connection, cut: make(chan struct{})}
		c.mutex.Lock()
		defer c.mutex.Unlock()
		c.made = append(c.made, end)
		return end, nil
	}
}

func (c *cable) cut() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, end := range c.made {
		close(end.cut)
	}
	c.made = nil
}

func (c *cuttable) isCut() bool {
	select {
	case <-c.cut:
		return true
	default:
		return false
	}
}

func (c *cuttable) Read(data []byte) (int, error) {
	for {
		if count, err := c.Conn.Read(data); err != nil || !c.isCut() {
			return count, err
		}
	}
}

func (c *cuttable) Write(data []byte) (int, error) {
	if c.isCut() {
		return len(data), nil
	}
	return c.Conn.Write(data)
}

func (c *cuttable) Close() error {
	if c.isCut() {
		return c.Conn.(*net.TCPConn).CloseRead()
	}
	return c.Conn.Close()
}
