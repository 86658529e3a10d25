package mesh

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const (
	// settleTime is how long a new link is safe from a dial that crossed it.
	settleTime = time.Second
	// linkInterval is the least time between two links to a peer. Each costs the
	// member a resend, so a faulty peer must not get them at will.
	linkInterval = 50 * time.Millisecond
	// logInterval keeps a peer from filling the log.
	logInterval = 10 * time.Second
)

var (
	errCrossed  = errors.New("both sides dialled at once, and the other link won")
	errReplaced = errors.New("it has connected anew")
)

// peer is the state for one other member.
//
// Either side dials when it has no link, so one reachable address is enough. The
// member that comes first in the cluster file decides which connection is the
// link, and the other follows.
type peer struct {
	Peer
	name string
	mesh *Mesh
	// context ends when the mesh closes, or has done with this key.
	context   context.Context
	stop      context.CancelFunc
	addresses addresses
	logger    *slog.Logger
	queue     queue
	traffic   traffic
	// adopted wakes serve, and lost wakes redial.
	adopted, lost chan struct{}

	mutex            sync.Mutex
	link             *link
	lastError        string
	refused, retired bool

	upLog, downLog, mismatchLog, twinLog, moveLog throttle
	// refusedAsTwin is when it said that it is linked to another copy of this member.
	refusedAsTwin atomic.Pointer[time.Time]
}

func newPeer(m *Mesh, index int, member cluster.Member) *peer {
	p := &peer{
		Peer: Peer{Index: index, Key: member.Key}, name: member.Name, mesh: m, logger: m.config.Logger.With("peer", member.Name),
		queue:   queue{wake: make(chan struct{}, 1)},
		adopted: make(chan struct{}, 1), lost: make(chan struct{}, 1),
	}
	p.context, p.stop = context.WithCancel(m.context)
	return p
}

// follows says that the peer, not this member, decides on the link.
func (p *peer) follows() bool { return p.Index < p.mesh.config.Self }

// adopt makes l the link. A peer that dials has no link, so an older one that
// we still hold is half open, and makes way.
func (p *peer) adopt(l *link) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.retired {
		l.end(errRetired)
		return
	}
	if old := p.link; old != nil {
		crossed := !p.follows() && l.began.Sub(old.adopted) < settleTime
		if unjudged := old.run != l.run && old != l.succeeds; old.context.Err() == nil && (crossed || unjudged) {
			l.end(errCrossed)
			return
		}
		old.end(errReplaced)
	}
	l.socket.traffic, l.socket.silence, l.adopted = &p.traffic, p.mesh.config.Silence, time.Now()
	p.link, p.lastError, p.refused, l.succeeds = l, "", false, nil
	p.addresses.linked()
	signal(p.adopted)
}

func (p *peer) current() *link {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.link
}

// serve runs the peer's links, one after another.
func (p *peer) serve() {
	for {
		select {
		case <-p.adopted:
		case <-p.context.Done():
			return
		}
		if l := p.current(); l != nil {
			started := time.Now()
			p.run(l)
			p.forget(l)
			pause(p.context, linkInterval-time.Since(started))
		}
	}
}

func (p *peer) run(l *link) {
	handler := p.mesh.config.Handler
	p.queue.setOpen(true, l.version)
	var writer sync.WaitGroup
	writer.Go(func() {
		l.end(l.write(&p.queue, func() { handler.Connected(p.Peer) }))
		p.queue.setOpen(false, l.version)
	})
	if p.upLog.allow() {
		p.logger.Info("connected to a peer")
	}
	l.tell(p.mesh.config.Own)
	handler.Connected(p.Peer)
	reader := frameReader{
		source: l.tls, limit: func() int { return p.mesh.roster.Load().maxFrame },
		signal: func(length uint64) bool { return p.onSignal(l, length) },
		handle: func(frames [][]byte) error { return handler.Frames(p.Peer, frames) },
	}
	if l.version >= moveVersion {
		reader.skipUpTo, reader.move = p.mesh.config.SkipUpTo, p.onMove
	}
	if arriving := p.mesh.config.Arriving; arriving != nil {
		reader.arriving = func(first byte) { arriving(p.Index, first) }
	}
	l.end(reader.run())
	writer.Wait()
}

func (p *peer) forget(l *link) {
	p.mutex.Lock()
	if p.link == l {
		p.link = nil
		signal(p.lost)
	}
	p.mutex.Unlock()
	p.report(context.Cause(l.context))
}

// report records why there is no link, unless there is one.
func (p *peer) report(err error) {
	if p.context.Err() != nil || errors.Is(err, errCrossed) {
		return
	}
	reason := describe(err)
	p.mutex.Lock()
	news, retired := p.link == nil && reason != p.lastError, p.retired
	if news {
		p.lastError, p.refused = reason, errors.Is(err, errKeyRefused)
	}
	p.mutex.Unlock()
	if retired {
		return
	}
	if errors.As(err, new(mismatchError)) {
		if p.mismatchLog.allow() {
			p.logger.Error("a peer does not match this member", "reason", reason)
		}
	} else if news && p.downLog.allow() {
		p.logger.Warn("no link to a peer; retrying", "reason", reason)
	}
}

// describe leaves out our own port, which differs with each attempt.
func describe(err error) string {
	var failed *net.OpError
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return "it closed the connection"
	case errors.As(err, &failed) && failed.Source != nil:
		err = failed.Err
	}
	return textfile.Printable(err.Error())
}

func (p *peer) status() PeerStatus {
	status := PeerStatus{BytesSent: p.traffic.sent.Load(), BytesReceived: p.traffic.received.Load()}
	p.queue.mutex.Lock()
	status.Connected, status.FramesSent, status.Dropped = p.queue.open, p.queue.taken, p.queue.dropped
	status.Version = p.queue.version
	p.queue.mutex.Unlock()
	p.mutex.Lock()
	defer p.mutex.Unlock()
	status.LastError, status.Refused, status.Address = p.lastError, p.refused, p.addresses.best()
	return status
}

// throttle allows one log line in each logInterval.
type throttle struct{ last atomic.Int64 }

func (t *throttle) allow() bool {
	now, last := time.Now().UnixNano(), t.last.Load()
	return time.Duration(now-last).Abs() >= logInterval && t.last.CompareAndSwap(last, now)
}
