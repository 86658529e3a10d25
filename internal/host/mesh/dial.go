package mesh

import (
	"context"
	"math/rand/v2"
	"net"
	"time"
)

const (
	maxBackoff = 2 * time.Second
	// maxDials bounds the connections that a member is setting up at once.
	maxDials = 256
	// firstBackoff is for each member of the cluster, so that a member dials about
	// as often in a large one as in a small one.
	firstBackoff = 8 * time.Millisecond
)

func dialTCP(ctx context.Context, address string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "tcp", address)
}

// redial dials whenever there is no link.
func (p *peer) redial() {
	minBackoff := min(maxBackoff, firstBackoff*time.Duration(len(p.mesh.roster.Load().byKey)+1))
	var patience, backoff time.Duration
	if p.follows() {
		// With a head start for the other side, most links take one handshake.
		patience = min(maxBackoff, 2*minBackoff)
	}
	for pause(p.context, patience+backoff/2+rand.N(backoff/2+1)) {
		backoff = min(max(2*backoff, minBackoff), maxBackoff)
		if p.current() == nil {
			if err := p.dial(); err != nil {
				p.report(err)
				p.inquire()
			}
		}
		// A link that ends at once counts as a failed attempt.
		if p.awaitLoss() >= settleTime {
			backoff = 0
		}
	}
}

// awaitLoss returns once there is no link, with the age of the last one.
func (p *peer) awaitLoss() (age time.Duration) {
	for l := p.current(); l != nil; l = p.current() {
		select {
		case <-p.lost:
			age = time.Since(l.adopted)
		case <-p.context.Done():
			return 0
		}
	}
	return age
}

func (p *peer) dial() error {
	m := p.mesh
	select {
	case m.dialSlots <- struct{}{}:
		defer func() { <-m.dialSlots }()
	case <-p.context.Done():
		return nil
	}
	ctx, cancel := context.WithTimeout(p.context, m.config.Silence)
	defer cancel()
	connection, err := p.connect(ctx)
	if err != nil {
		return err
	}
	l := m.newLink(connection)
	if err := m.greet(l, p); err != nil {
		l.end(err)
		return err
	}
	p.adopt(l)
	return nil
}

// newLink takes charge of a connection: it is closed when the link or the mesh ends.
func (m *Mesh) newLink(connection net.Conn) *link {
	l := &link{socket: &socket{Conn: connection}, began: time.Now()}
	if peer, isTCP := connection.RemoteAddr().(*net.TCPAddr); isTCP {
		l.local = peer.IP.IsLoopback()
	}
	l.probes.unsent = make(chan []byte, maxSignals)
	l.context, l.end = context.WithCancelCause(m.context)
	// Closing TLS instead would wait for the peer to take a farewell.
	context.AfterFunc(l.context, func() { connection.Close() })
	_ = connection.SetDeadline(l.began.Add(m.config.Silence)) // it fails only if the handshake will
	return l
}
