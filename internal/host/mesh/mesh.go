// Package mesh links a member to each of its peers, and moves opaque frames.
//
// A link is mutual TLS 1.3 between the keys of members. Frames on
// one link arrive in order, but the mesh is lossy: it drops what is queued for a
// peer that is away or too slow, and calls Handler.Connected when it is worth
// sending again. So no peer can make a sender wait, or cost it more than a queue.
package mesh

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Errors of SendWait.
var (
	ErrNotConnected = errors.New("the peer is not connected")
	ErrFrameSize    = errors.New("the frame is empty or too large")
	ErrTooNew       = errors.New("the peer speaks a version that lacks the frame")
)

// closeGrace is how long Close lets queued frames leave.
const closeGrace = 250 * time.Millisecond

// Config describes one member's end of the mesh.
type Config struct {
	Cluster *cluster.Cluster
	// Links is as for Relink. Nil means the cluster's members.
	Links []cluster.Member
	Self  int
	Key   *identity.PrivateKey
	// Listener takes peers' connections. Close closes it.
	Listener net.Listener
	// MaxFrame bounds a frame, in either direction.
	MaxFrame int
	// SkipUpTo is the largest frame that is skipped, and not held against its sender,
	// for being over MaxFrame. A peer may know of a higher limit first.
	SkipUpTo int
	// QueueBytes bounds what waits for one peer. It is raised to hold two frames.
	QueueBytes int
	Handler    Handler
	Logger     *slog.Logger
	// Dial replaces TCP, which resolves the address anew each time.
	Dial func(ctx context.Context, address string) (net.Conn, error)
	// Silence is how long a link may make no progress, in either direction or in
	// its handshake, before it is given up. Zero means 15 seconds.
	Silence time.Duration
	// Arriving, unless nil, hears that a large frame which starts with first is
	// under way from a peer: as it begins, and then as more of it comes.
	Arriving func(peer int, first byte)
	// Newest is the highest version to offer. Zero means wire.Newest.
	Newest wire.Version
	// Needs says which version a frame needs, and no link of an older one gets it.
	// Nil lets every frame pass.
	Needs func(head []byte) wire.Version
	// Twin, if set, hears that f+1 peers are linked to another copy of this member.
	Twin func(peers []string)
	// Own is this member's last move. Moves are those of peers that Moved, if set,
	// was told of in earlier runs.
	Own   *Move
	Moves []Move
	Moved func(Move)
}

// Handler takes what the mesh brings. Its calls may block, which holds up that
// peer alone, but they must return for Close to.
type Handler interface {
	// Frames gets all the whole frames that one read brought, one call at a time
	// for each peer. Their memory is reused after the call. An error costs the
	// peer its connection.
	Frames(from Peer, frames [][]byte) error
	// Connected says that the peer may have missed something and can take it now:
	// a link came up, or a queue that dropped frames has drained. In the second
	// case it may run beside Frames.
	Connected(to Peer)
}

// PeerStatus describes the link to one peer. The counts run from Start.
type PeerStatus struct {
	Connected bool
	// Version is what the latest link speaks, or zero if there was none.
	Version wire.Version
	// BytesSent and BytesReceived include TLS's overhead, but not handshakes.
	BytesSent, BytesReceived uint64
	// FramesSent were taken for sending. Dropped found the queue of a working
	// link full. Frames for a peer that is away count as neither.
	FramesSent, Dropped uint64
	// LastError is why there is no link, or empty.
	LastError string
	// Refused says that there is no link because the peer does not take this member's key.
	Refused bool
	// Address is where the peer last said that it is, or else where it is listed.
	Address string
}

// Mesh is one member's links. It is safe for concurrent use.
type Mesh struct {
	config      Config
	certificate tls.Certificate
	run         run
	protocols   []string // for ALPN
	roster      atomic.Pointer[roster]
	// local says that the whole cluster is on this machine.
	local     bool
	lobby     lobby
	dialSlots chan struct{}
	strangers throttle

	context context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
	closing func() error
}

// Start listens and dials until Close. The handler may be called before it returns.
func Start(config Config) (*Mesh, error) {
	certificate, err := selfSigned(config.Key)
	if err != nil {
		return nil, err
	}
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	config.Silence = cmp.Or(config.Silence, 15*time.Second)
	config.Newest = cmp.Or(config.Newest, wire.Newest)
	if config.Links == nil {
		config.Links = config.Cluster.Members
	}
	m := &Mesh{
		config: config, certificate: certificate, protocols: protocolNames(config.Newest),
		local: onLoopback(config.Cluster), dialSlots: make(chan struct{}, maxDials),
	}
	m.context, m.stop = context.WithCancel(context.Background())
	rand.Read(m.run[:])
	m.closing = sync.OnceValue(m.close)
	m.roster.Store(new(roster))
	m.seat(config.Links, config.Cluster.Faults, config.MaxFrame, config.QueueBytes)
	m.recall(config.Moves)
	m.workers.Go(m.accept)
	for p := range m.eachPeer {
		p.start()
	}
	return m, nil
}

// Queue adds the frame head+tail to a peer's queue, where it waits for Flush. It
// never blocks, and returns false if it dropped the frame. It copies head, but
// keeps tail, which must not change.
func (m *Mesh) Queue(peer int, head, tail []byte) bool {
	p := m.peer(peer)
	return p != nil && m.fits(head, tail) && p.queue.add(head, tail, m.needs(head))
}

// Flush sends what is queued.
func (m *Mesh) Flush() {
	for p := range m.eachPeer {
		p.queue.flush()
	}
}

// SendWait is Queue and Flush for bulk data. It waits until the queue is under
// half full, which keeps the other half for votes.
func (m *Mesh) SendWait(ctx context.Context, peer int, head, tail []byte) error {
	p := m.peer(peer)
	switch {
	case p == nil:
		return ErrNotConnected
	case !m.fits(head, tail):
		return ErrFrameSize
	}
	return p.queue.addWhenRoomy(ctx, head, tail, m.needs(head))
}

func (m *Mesh) fits(head, tail []byte) bool {
	size := len(head) + len(tail)
	return size > 0 && size <= m.roster.Load().maxFrame
}

// Peers describes the links, by member. An entry is zero where none is wanted.
func (m *Mesh) Peers() []PeerStatus {
	peers := m.roster.Load().peers
	statuses := make([]PeerStatus, len(peers))
	for index, p := range peers {
		if p != nil {
			statuses[index] = p.status()
		}
	}
	return statuses
}

// Linked is a peer's Connected, without the cost of Peers.
func (m *Mesh) Linked(peer int) bool {
	p := m.peer(peer)
	return p != nil && p.queue.isOpen()
}

// Close ends every link, whatever the peers do. No handler runs after it.
func (m *Mesh) Close() error { return m.closing() }

func (m *Mesh) close() error {
	err := m.config.Listener.Close()
	// Our last votes may be all that the others still need.
	grace, cancel := context.WithTimeout(m.context, closeGrace)
	defer cancel()
	m.Flush()
	for p := range m.eachPeer {
		p.queue.drain(grace)
	}
	m.stop()
	m.workers.Wait()
	if errors.Is(err, net.ErrClosed) {
		return nil
	}
	return err
}

// pause reports false if ctx ended first.
func pause(ctx context.Context, duration time.Duration) bool {
	select {
	case <-time.After(duration):
		return true
	case <-ctx.Done():
		return false
	}
}
