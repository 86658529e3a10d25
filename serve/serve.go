// Package serve gives an embedded node the port of wcast run: the client API,
// /healthz, /readyz and /metrics.
//
// It is a package of its own so that a program that serves nothing links none of it.
package serve

import (
	"log/slog"
	"net"
	"sync"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/logqueue"
	"github.com/witnesscast/witnesscast/internal/host/server"
	"github.com/witnesscast/witnesscast/ledger"
)

// Config adds to the [api] table of the node's node.toml, which gives the address,
// the certificate and the tokens. The zero value is a good one.
type Config struct {
	// Listener, if set, takes clients' connections in place of api.listen. Beyond
	// loopback it needs a certificate and a token too. It is closed by the server,
	// even if Start fails.
	Listener net.Listener
	// Ledger, if set, is the node's ledger, whose calls are then served too.
	Ledger *ledger.Ledger
	// Logger, if set, gets the server's log, as in [witnesscast.Config].
	Logger *slog.Logger
}

// Server is a node's API. It is safe for concurrent use.
type Server struct {
	api     *server.Server
	dir     string
	address net.Addr

	closing sync.Once
	closed  chan struct{}
	done    chan struct{}
	err     error

	reloading sync.Mutex
}

// Start serves a node until Close. Close the server before the ledger and the node.
func Start(node *witnesscast.Node, cfg Config) (*Server, error) {
	dir := home.DirOf(node)
	listener, access, err := server.Listen(dir, cfg.Listener)
	if err != nil {
		return nil, err
	}
	logger, endLog := logqueue.Shield(cfg.Logger)
	s := &Server{dir: dir, address: listener.Addr(), closed: make(chan struct{}), done: make(chan struct{})}
	s.api = server.Start(server.Config{Node: node, Listener: listener, Access: access, Logger: logger,
		Services: []server.Service{server.LedgerService(cfg.Ledger)}, Ledger: cfg.Ledger})
	go func() {
		select {
		case s.err = <-s.api.Failed():
		case <-s.closed:
		}
		s.api.Stop()
		endLog()
		close(s.done)
	}()
	return s, nil
}

// Addr is where clients reach the server.
func (s *Server) Addr() net.Addr { return s.address }

// Reload reads the tokens and the certificate again, as SIGHUP has wcast run do.
// After an error all the earlier ones stay.
func (s *Server) Reload() error {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	_, err := s.api.ReloadFrom(s.dir)
	return err
}

// Done is closed when the server has stopped: on Close, or if its listener breaks.
func (s *Server) Done() <-chan struct{} { return s.done }

// Close returns within seconds, whatever clients do. Its error is why the server
// had stopped by itself, if it had. It may be called more than once.
func (s *Server) Close() error {
	s.closing.Do(func() { close(s.closed) })
	<-s.done
	return s.err
}
