package localnet

import (
	"net"
	"sync"
)

// Port is a loopback address that stays reserved while its member is stopped, so
// that a restart cannot find it taken. Meanwhile it hangs up on callers.
type Port struct {
	address net.Addr
	// socket is nil for a port in memory.
	socket net.Listener
	done   chan struct{}

	mutex  sync.Mutex
	tenant *tenant
}

// NewPort reserves a free port.
func NewPort() (*Port, error) {
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	p := &Port{address: socket.Addr(), socket: socket, done: make(chan struct{})}
	go p.accept()
	return p, nil
}

// Address is the port's host and number.
func (p *Port) Address() string { return p.address.String() }

// Listen returns a listener that gets the port's connections until it is closed.
func (p *Port) Listen() net.Listener {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.tenant = &tenant{address: p.address, incoming: make(chan net.Conn), closed: make(chan struct{})}
	return p.tenant
}

// Close frees the port. Its listener must be closed first.
func (p *Port) Close() error {
	if p.socket == nil {
		return nil
	}
	select {
	case <-p.done:
		return nil
	default:
	}
	err := p.socket.Close()
	<-p.done
	return err
}

func (p *Port) accept() {
	defer close(p.done)
	for {
		conn, err := p.socket.Accept()
		if err != nil {
			return
		}
		if !p.offer(conn) {
			conn.Close()
		}
	}
}

// offer reports whether a listener has taken the connection.
func (p *Port) offer(conn net.Conn) bool {
	t := p.listener()
	return t != nil && t.offer(conn)
}

// listener is nil until the first Listen.
func (p *Port) listener() *tenant {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.tenant
}

type tenant struct {
	address  net.Addr
	incoming chan net.Conn
	closed   chan struct{}
	once     sync.Once
}

func (t *tenant) offer(conn net.Conn) bool {
	select {
	case t.incoming <- conn:
		return true
	case <-t.closed:
		return false
	}
}

func (t *tenant) Accept() (net.Conn, error) {
	select {
	case conn := <-t.incoming:
		return conn, nil
	case <-t.closed:
		return nil, net.ErrClosed
	}
}

func (t *tenant) Addr() net.Addr { return t.address }

func (t *tenant) Close() error {
	t.once.Do(func() { close(t.closed) })
	return nil
}
