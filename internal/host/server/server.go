// Package server serves a node's client API, health checks and metrics on one port.
//
// A request passes the guard (who may call what), then admission (how much each
// client and all of them may hold), and then reaches a service.
package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/ledger"
)

const (
	maxHeaderBytes    = 16 << 10
	streamBufferBytes = 512 << 10
	headerTimeout     = 10 * time.Second
	idleTimeout       = 2 * time.Minute
	// drainTimeout is how long a stop waits for broadcasts that are under way, and
	// farewellTimeout how long for clients to read that they were cut short.
	drainTimeout    = 2 * time.Second
	farewellTimeout = 500 * time.Millisecond
)

// Service makes a further Connect service, which gets the same access rules,
// limits, metrics and error codes as the node's own.
type Service func(options ...connect.HandlerOption) (path string, handler http.Handler)

// nodeKey finds the node in a call's context, for a service that was made without it.
type nodeKey struct{}

// Config says what to serve, and to whom.
type Config struct {
	Node *witnesscast.Node
	// Listener is closed by the server.
	Listener net.Listener
	Access   Access
	Services []Service
	// Ledger is the one among the services, if there is one.
	Ledger *ledger.Ledger
	// Profiles, if set, serves /debug/pprof/ while the settings ask for that.
	Profiles http.Handler
	// LostLogLines, if set, counts what Logger could not write.
	LostLogLines func() uint64
	Logger       *slog.Logger

	limits limits // zero: the defaults
}

func (c Config) stores() int {
	if c.Ledger != nil {
		return 2
	}
	return 1
}

// Server is a running API.
type Server struct {
	http        *http.Server
	guard       *guard
	admission   *admission
	certificate *certificateKeeper // nil without TLS
	// drain ends the calls that would never end by themselves, and abort all others.
	drain, abort context.CancelFunc
	failed       chan error
	background   sync.WaitGroup
}

// Start serves until Stop.
func Start(cfg Config) *Server {
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	var largestRequest func() int64
	if cfg.limits == (limits{}) {
		largestRequest = func() int64 { return requestBytesFor(cfg.Node.Cluster().MaxMessageBytes()) }
		cfg.limits = defaultLimits(cfg.Node.Cluster().MaxMessageBytes())
		cfg.limits.connections = fitConnections(cfg.limits.connections, descriptorLimit(), len(cfg.Node.Cluster().Members())+spareMembers, cfg.stores(), cfg.Logger)
	}
	running, abort := context.WithCancel(context.Background())
	open, drain := context.WithCancel(running)
	guard := newGuard(cfg.Access, &refusalLog{logger: cfg.Logger})
	metrics := newMetrics(cfg, &guard.access)
	guard.metrics = metrics
	s := &Server{guard: guard, admission: newAdmission(cfg.limits, metrics, guard.log), drain: drain, abort: abort, failed: make(chan error, 1)}
	s.admission.bytes.raised = largestRequest
	service := &nodeService{node: cfg.Node, open: open, metrics: metrics, readiness: &readiness{node: cfg.Node}, patience: cfg.limits.readiness}
	s.background.Go(func() { service.readiness.follow(open) })
	s.http = &http.Server{
		Handler:           guard.protect(s.routes(cfg, service)),
		BaseContext:       func(net.Listener) context.Context { return context.WithValue(running, nodeKey{}, cfg.Node) },
		ConnContext:       s.admission.connections.accept,
		ConnState:         s.admission.connections.noteState,
		MaxHeaderBytes:    maxHeaderBytes,
		ReadHeaderTimeout: headerTimeout,
		IdleTimeout:       idleTimeout,
		// Any stranger can cause these, as with a bad handshake.
		ErrorLog:  slog.NewLogLogger(cfg.Logger.Handler(), slog.LevelDebug),
		Protocols: protocols(),
		HTTP2: &http.HTTP2Config{
			MaxConcurrentStreams: 1024,
			MaxReadFrameSize:     64 << 10,
			// Only streams leave their requests unread, and all of them together must
			// not use up a connection's window. Their number bounds the memory.
			MaxReceiveBufferPerStream:     streamBufferBytes,
			MaxReceiveBufferPerConnection: int(cfg.limits.streams+8) * streamBufferBytes,
			SendPingTimeout:               cfg.limits.stall,
			PingTimeout:                   cfg.limits.stall,
			WriteByteTimeout:              cfg.limits.stall,
		},
	}
	if cfg.Access.certificate != nil {
		s.certificate = newCertificateKeeper(cfg.Access.certificate, cfg.Logger)
		s.http.TLSConfig = s.certificate.tlsConfig()
		metrics.trackCertificate(s.certificate)
		s.background.Go(func() { s.certificate.keep(open) })
	}
	go s.serve(cfg.Listener)
	return s
}

func protocols() *http.Protocols {
	var all http.Protocols
	all.SetHTTP1(true)
	all.SetHTTP2(true)
	all.SetUnencryptedHTTP2(true)
	return &all
}

func (s *Server) routes(cfg Config, service *nodeService) http.Handler {
	options := []connect.HandlerOption{
		connect.WithInterceptors(&interceptor{open: service.open, guard: s.guard, metrics: service.metrics, logger: cfg.Logger}),
		connect.WithCodec(protoCodec{}),
		connect.WithCodec(jsonCodec{"json"}),
		connect.WithCodec(jsonCodec{"json; charset=utf-8"}),
		connect.WithCodec(jsonCodec{"json; charset=utf8"}),
		connect.WithCodec(jsonCodec{"json; charset=us-ascii"}),
		// Limits count bytes as they arrive, so none may grow afterwards.
		connect.WithCompression("gzip", nil, nil),
	}
	own := func(options ...connect.HandlerOption) (string, http.Handler) {
		return api.NewNodeServiceHandler(service, options...)
	}
	mux := http.NewServeMux()
	admit := func(handler http.Handler) http.Handler { return s.guard.authorize(s.admission.admit(handler)) }
	mount := func(services []Service) (names []string) {
		for _, service := range services {
			path, handler := service(options...)
			mux.Handle(path, explainMisuse(admit(handler)))
			names = append(names, strings.Trim(path, "/"))
		}
		return names
	}
	names := mount(append([]Service{own, service.changes, receiptService{service, cfg.Ledger}.handler}, cfg.Services...))
	mount(service.conventions(names))
	mux.HandleFunc("GET "+healthPath, service.serveHealth)
	mux.HandleFunc("GET "+readyPath, service.serveReadiness)
	mux.Handle("GET "+metricsPath, admit(service.metrics.handler()))
	mux.Handle("GET "+watchPath, admit(http.HandlerFunc(service.watchLines)))
	mux.Handle("GET "+profilesPrefix, admit(s.serveProfiles(cfg.Profiles)))
	mux.HandleFunc("/", explainRoutes)
	return mux
}

func (s *Server) serve(listener net.Listener) {
	var err error
	if s.http.TLSConfig != nil {
		err = s.http.ServeTLS(listener, "", "")
	} else {
		err = s.http.Serve(listener)
	}
	if !errors.Is(err, http.ErrServerClosed) {
		s.failed <- fmt.Errorf("the API no longer takes connections: %w", err)
	}
}

// Failed yields an error if the listener breaks.
func (s *Server) Failed() <-chan error { return s.failed }

// Stop returns within seconds, whatever clients do, and no call runs after it.
func (s *Server) Stop() {
	s.drain()
	if s.shutDown(drainTimeout) != nil {
		s.abort()
		_ = s.shutDown(farewellTimeout)
	}
	s.abort()
	_ = s.http.Close()
	s.admission.close()
	s.background.Wait()
}

func (s *Server) shutDown(timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	return s.http.Shutdown(ctx)
}
