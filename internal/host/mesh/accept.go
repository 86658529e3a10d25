package mesh

import (
	"errors"
	"net"
	"slices"
	"sync"
	"time"
)

const (
	// spareHandshakes is how many may be under way, beyond one for each member.
	spareHandshakes = 128
	acceptRetry     = 100 * time.Millisecond
)

var errCrowdedOut = errors.New("too many handshakes are under way")

// Descriptors is the most that a mesh has open: links, handshakes, dials and its listener.
func Descriptors(members int) int { return 2*members + spareHandshakes + min(members, maxDials) + 1 }

func (m *Mesh) accept() {
	var failures throttle
	for {
		connection, err := m.config.Listener.Accept()
		if err == nil {
			l := m.newLink(connection)
			m.lobby.enter(l)
			m.workers.Go(func() { m.admit(l) })
			continue
		}
		if errors.Is(err, net.ErrClosed) || !pause(m.context, acceptRetry) {
			return
		}
		if failures.allow() {
			m.config.Logger.Warn("cannot accept a peer's connection; retrying", "error", err)
		}
	}
}

func (m *Mesh) admit(l *link) {
	p, err := m.welcome(l)
	m.lobby.leave(l)
	if err == nil {
		p.adopt(l)
		return
	}
	l.end(err)
	if p != nil {
		p.report(err)
	} else if errors.As(err, new(mismatchError)) && m.strangers.allow() {
		// Port scans and health checks fail sooner, and are not worth a line.
		m.config.Logger.Warn("refused a connection", "from", l.socket.RemoteAddr().String(), "reason", describe(err))
	}
}

// lobby bounds the handshakes of callers, who may be anyone. When it is full, the
// host with the most gives up its oldest, so idle sockets cannot lock members out.
type lobby struct {
	mutex   sync.Mutex
	limit   int
	callers []caller // oldest first
}

type caller struct {
	link *link
	host string
}

func (y *lobby) resize(limit int) {
	y.mutex.Lock()
	defer y.mutex.Unlock()
	y.limit = limit
}

func (y *lobby) enter(l *link) {
	host, _, _ := net.SplitHostPort(l.socket.RemoteAddr().String())
	y.mutex.Lock()
	defer y.mutex.Unlock()
	if y.callers = append(y.callers, caller{l, host}); len(y.callers) <= y.limit {
		return
	}
	counts, most := make(map[string]int), 0
	for _, c := range y.callers {
		counts[c.host]++
		most = max(most, counts[c.host])
	}
	oldest := slices.IndexFunc(y.callers, func(c caller) bool { return counts[c.host] == most })
	y.callers[oldest].link.end(errCrowdedOut)
	y.callers = slices.Delete(y.callers, oldest, oldest+1)
}

func (y *lobby) leave(l *link) {
	y.mutex.Lock()
	defer y.mutex.Unlock()
	y.callers = slices.DeleteFunc(y.callers, func(c caller) bool { return c.link == l })
}
