package server

import (
	"container/list"
	"context"
	"log/slog"
	"net"
	"net/http"
	"sync"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/internal/host/mesh"
	"github.com/witnesscast/witnesscast/internal/host/node"
	"github.com/witnesscast/witnesscast/internal/host/store"
)

const (
	// spareDescriptors are for the standard streams, listeners, name look-ups and
	// files that are open for a moment.
	spareDescriptors = 32
	// spareMembers may join before a restart has to share out the descriptors anew.
	spareMembers = 16
	// crowdFactor is how many connections one kind of call may keep busy for each
	// that it leaves to the others.
	crowdFactor = 3
)

// fitConnections leaves the stores and the peers all the descriptors that they
// can need: a store that cannot open a file stops the member.
func fitConnections(wanted, descriptors int64, members, stores int, logger *slog.Logger) int64 {
	readers := node.MaxReaders + members // a peer may be served a body too
	kept := int64(stores*store.Descriptors + readers + mesh.Descriptors(members) + spareDescriptors)
	fitted := min(wanted, max(descriptors-kept, descriptors/16))
	switch {
	case kept+fitted > descriptors:
		logger.Warn("too few file descriptors for a large store and all peers; raise ulimit -n", "have", descriptors, "want", kept+wanted, "api_connections", fitted)
	case fitted < wanted:
		logger.Info("the API takes fewer connections, to fit ulimit -n", "have", descriptors, "want", kept+wanted, "api_connections", fitted)
	}
	return fitted
}

// connections bounds the API's sockets. One that runs no call makes way for a
// new one, and no kind of call can keep them all busy. So a client gets in, and
// hears why if its call is refused.
type connections struct {
	*pool
	// shutOut hears of each connection that is closed for lack of room.
	shutOut func()

	mutex sync.Mutex
	open  map[net.Conn]*connection
	// idle has the longest idle first.
	idle list.List
	// busy counts the others, by the kind of call that ended their idleness.
	busy map[*pool]int64
}

type connection struct {
	net.Conn
	calls int
	// kind and client are those of the call that made it busy.
	kind   *pool
	client *grant
	// place is nil while it is busy, and once it is closed.
	place  *list.Element
	closed bool
}

type connectionKey struct{}

func newConnections(p *pool, shutOut func()) *connections {
	return &connections{pool: p, shutOut: shutOut, open: make(map[net.Conn]*connection), busy: make(map[*pool]int64)}
}

// accept runs before the listener is asked for the next, so the limit is never
// passed by more than one.
func (c *connections) accept(ctx context.Context, conn net.Conn) context.Context {
	c.mutex.Lock()
	accepted := &connection{Conn: conn}
	accepted.place, c.open[conn] = c.idle.PushBack(accepted), accepted
	var loser *connection
	if c.used.Add(1) > c.limit {
		loser = c.idle.Front().Value.(*connection)
		c.forget(loser)
	}
	c.mutex.Unlock()
	if loser != nil {
		c.shutOut()
		_ = socketOf(loser.Conn).Close()
	}
	return context.WithValue(ctx, connectionKey{}, accepted)
}

// socketOf goes under TLS, whose farewell can wait for a client.
func socketOf(conn net.Conn) net.Conn {
	if secure, is := conn.(interface{ NetConn() net.Conn }); is {
		return secure.NetConn()
	}
	return conn
}

func (c *connections) noteState(conn net.Conn, state http.ConnState) {
	if state != http.StateClosed && state != http.StateHijacked {
		return
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if ended := c.open[conn]; ended != nil {
		c.forget(ended)
	}
}

func (c *connections) forget(conn *connection) {
	if conn.place != nil {
		c.idle.Remove(conn.place)
	}
	conn.place, conn.closed = nil, true
	delete(c.open, conn.Conn)
	c.give(1)
}

// occupy marks the connection of a call as busy, until vacate.
func (c *connections) occupy(call holder, kind *pool) (vacate func(), _ error) {
	conn := call.request.Context().Value(connectionKey{}).(*connection)
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if conn.calls == 0 {
		left := c.limit - int64(len(c.open)-c.idle.Len())
		if conn.closed || c.busy[kind] >= crowdFactor*left {
			c.shutOut()
			return nil, errorf(connect.CodeResourceExhausted, "%s have all that they may of the node's %d connections; retry in a moment, or put many calls on one HTTP/2 connection", kind.name, c.limit)
		}
		if err := call.takeQuota(c.pool, 1); err != nil {
			return nil, err
		}
		c.idle.Remove(conn.place)
		conn.place, conn.kind, conn.client = nil, kind, call.grant
		c.busy[kind]++
	}
	conn.calls++
	return func() { c.vacate(conn) }, nil
}

func (c *connections) vacate(conn *connection) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if conn.calls--; conn.calls > 0 {
		return
	}
	conn.client.give(c.pool, 1)
	if c.busy[conn.kind]--; !conn.closed {
		conn.place = c.idle.PushBack(conn)
	}
}
