// Package node runs an engine for real: over the mesh, on the store, by the clock.
//
// Each link's reading goroutine decodes and checks its own messages, and then
// feeds them to the engine under one lock. A single flusher takes what has come
// of them, makes it durable and sends it. While it waits for the disk the next
// step gathers, so the busier a node is, the more each fsync and packet carries.
// A busy flusher also lets the links be read first, and checks the signatures of
// small batches together (gather.go).
package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/mesh"
	"github.com/witnesscast/witnesscast/internal/host/store"
)

// ErrClosed is the answer of a node that has stopped.
var ErrClosed = errors.New("the node has stopped")

// Options says which member a Node is, and where it lives.
type Options struct {
	// Cluster is the cluster file, of any epoch. The store may know later ones.
	Cluster  *cluster.Cluster
	Self     int
	Key      *identity.PrivateKey
	StoreDir string
	Store    store.Options
	// Listener takes peers' connections. The node closes it, even if Open fails.
	Listener net.Listener
	// Listen is the address to listen on if there is no Listener.
	Listen string
	Dial   func(ctx context.Context, address string) (net.Conn, error)
	Logger *slog.Logger
	Timing engine.Timing
	Coding engine.Coding
	// Silence is how long a link may carry nothing. Zero means the mesh's default.
	Silence time.Duration
	// Newest is the highest wire version to speak. Zero means this release's.
	Newest wire.Version
	// BatchLimit is the most messages in one instance. Zero means as many as fit.
	BatchLimit int
	// KeepAll keeps this member from pruning, whatever the cluster allows.
	KeepAll bool
	// Baseline runs another protocol in the engine's place, for comparison.
	Baseline *Baseline
	// Intercept sees each message on its way to a peer, and drops it by returning
	// false. It may be called from several goroutines. Tests make faults with it.
	Intercept func(to int, m wire.Message) bool
	// OnDeliver hears of each instance once it is durable. It must be quick.
	OnDeliver func(engine.Delivery)
}

// Baseline is a protocol other than the engine's.
type Baseline struct {
	New func(cfg engine.Config, now time.Time) (engine.Machine, error)
	// Check replaces the engine's Checker, unless it is nil.
	Check func(from, to wire.MemberID, m wire.Message) (engine.Checked, error)
}

// Node is a running member. It is safe for concurrent use.
type Node struct {
	options Options
	self    wire.MemberID
	logger  *slog.Logger
	store   *store.Store
	mesh    *mesh.Mesh
	checker *engine.Checker
	check   func(from, to wire.MemberID, m wire.Message) (engine.Checked, error)

	// mutex guards the machine, its clock and unflushed.
	mutex   sync.Mutex
	machine engine.Machine
	// engine is the machine, unless that is another protocol's.
	engine *engine.Engine
	clock  clock
	// unflushed counts the bytes fed to the machine since the last flush. Readers
	// wait on flushed while it is large, which pushes back on their peers.
	unflushed int
	flushed   sync.Cond
	poked     chan struct{}
	// awaitingStep are closed once the next step is durable. era is the store's last, if known.
	awaitingStep []chan struct{}
	era          *cluster.Cluster

	gathering gathering

	epochs epochs
	links  atomic.Pointer[[]*link]
	queue  queue
	notary *notary
	tail   tail
	// cursorBase is what turns a place in the log into a cursor.
	cursorBase uint64
	// readers has an element for each that is at the disk.
	readers chan struct{}

	// started is closed once mesh is set.
	started   chan struct{}
	context   context.Context
	stop      context.CancelCauseFunc
	workers   sync.WaitGroup
	closed    chan struct{}
	closeErr  error
	announced announced
	lookout   lookout
}

// Of returns the Node inside a *witnesscast.Node. That package sets it, so that the
// server can see what the public API need not promise.
var Of func(public any) *Node

// ClusterOf is Of for a *witnesscast.Cluster.
var ClusterOf func(public any) *cluster.Cluster

// AppDomain starts the domain of each signature that is made for an application.
const AppDomain = "app/"

// Open starts a member on a store that exists already.
func Open(options Options) (_ *Node, err error) {
	c := options.Cluster
	n := &Node{
		options: options, self: wire.MemberID(options.Self),
		logger: cmp.Or(options.Logger, slog.New(slog.DiscardHandler)),
		poked:  make(chan struct{}, 1), started: make(chan struct{}), closed: make(chan struct{}),
		readers: make(chan struct{}, MaxReaders),
	}
	n.flushed.L, n.notary = &n.mutex, newNotary(n.vouchForMessage)
	n.context, n.stop = context.WithCancelCause(context.Background())
	defer func() {
		if err != nil {
			n.stop(err)
			if n.options.Listener != nil {
				n.options.Listener.Close()
			}
		}
	}()

	options.Store.Small = options.Store.Small || (KeepsLittle(c) && !options.KeepAll)
	options.Store.Logger, options.Store.Mendable = n.logger, true
	if n.store, err = store.Open(options.StoreDir, store.Owner{ClusterID: c.ID(), Key: options.Key.Public()}, options.Store); err != nil {
		return nil, err
	}
	if err = n.start(); err != nil {
		return nil, errors.Join(err, n.store.Close())
	}
	return n, nil
}

func (n *Node) start() (err error) {
	if err := n.loadCursorBase(); err != nil {
		return err
	}
	if err := n.startMachine(); err != nil {
		return err
	}
	m := n.firstMembership()
	if m.Left {
		return n.whyLeft(m)
	}
	n.era = m.Current
	n.learn(m)
	n.tail.advance(n.machine.Status().Messages)
	n.enter(m)
	own, moves, err := n.loadMoves()
	if err != nil {
		return err
	}
	// The store's lock comes first: it explains a second start better than a port in use.
	if n.options.Listener == nil {
		if n.options.Listener, err = net.Listen("tcp", n.options.Listen); err != nil {
			return fmt.Errorf("cannot listen for peers: %w", err)
		}
	}
	if n.gathering.lull, err = newLull(); err != nil {
		return err
	}
	n.mesh, err = mesh.Start(mesh.Config{
		Cluster: m.Latest, Links: m.Links, Self: n.options.Self, Key: n.options.Key,
		Listener: n.options.Listener, Dial: n.options.Dial, Handler: handler{n}, Logger: n.logger, Silence: n.options.Silence,
		Newest: n.options.Newest, Needs: wire.Needs, Twin: n.stopAsTwin, Arriving: n.arriving,
		MaxFrame: m.MaxFrame, QueueBytes: queueBytes(m), SkipUpTo: wire.MaxFrame(cluster.MaxMaxMessageBytes),
		Own: own, Moves: moves, Moved: func(v mesh.Move) { n.fail(n.storeMove(&v)) },
	})
	if err != nil {
		return errors.Join(err, n.gathering.lull.close())
	}
	close(n.started)
	n.workers.Go(n.keepLookout)
	n.workers.Go(n.reclaimRoom)
	awaitLook := n.watchStore()
	go n.run()
	awaitLook()
	return nil
}

func (n *Node) startMachine() (err error) {
	cfg := engine.Config{Cluster: n.options.Cluster, Self: n.self, Key: n.options.Key, Store: n.store, Timing: n.timing(), Coding: n.coding(), KeepAll: n.options.KeepAll}
	n.checker = engine.NewChecker(cfg.Cluster)
	n.check = n.checker.Check
	baseline := n.options.Baseline
	if baseline == nil {
		n.engine, err = engine.New(cfg, n.clock.now())
		n.machine = n.engine
		return err
	}
	if baseline.Check != nil {
		n.check = baseline.Check
	}
	n.machine, err = baseline.New(cfg, n.clock.now())
	n.engine, _ = n.machine.(*engine.Engine)
	return err
}

// timing bears longer queues where batches are capped. A source backs off so that its
// batches grow. If they cannot, fewer instances only share each packet and fsync.
func (n *Node) timing() engine.Timing {
	timing := n.options.Timing
	if n.options.BatchLimit > 0 {
		timing.Queueing = cmp.Or(timing.Queueing, timing.WithDefaults().MinTimeout)
	}
	return timing
}

// run flushes until the node is closed or fails, and then takes it apart.
func (n *Node) run() {
	n.fail(n.flushUntilStopped())
	n.takeParked(false)
	n.mutex.Lock()
	n.flushed.Broadcast()
	n.mutex.Unlock()
	n.queue.refuse(n.stopped())
	meshErr := n.mesh.Close()
	n.workers.Wait()
	n.closeErr = errors.Join(meshErr, n.gathering.lull.close(), n.store.Close())
	close(n.closed)
}

// fail stops the node for good, unless err is nil. A member that cannot trust
// its disk must not vote again.
func (n *Node) fail(err error) {
	if err != nil && n.context.Err() == nil {
		n.logger.Error("stopping: the store has failed", "error", err)
		n.stop(err)
	}
}

// stopped is the error that callers get from a node that has stopped.
func (n *Node) stopped() error {
	if err := n.Err(); err != nil {
		return errors.Join(ErrClosed, err)
	}
	return ErrClosed
}

// Done is closed when the node stops, whether it was closed or has failed.
func (n *Node) Done() <-chan struct{} { return n.context.Done() }

// Err is why the node stopped by itself, or nil if it is running or was closed.
func (n *Node) Err() error {
	if cause := context.Cause(n.context); !errors.Is(cause, ErrClosed) {
		return cause
	}
	return nil
}

// Close stops the node, and frees its port and its store.
func (n *Node) Close() error {
	n.stop(ErrClosed)
	<-n.closed
	return n.closeErr
}

// clock is the machine's, as the engine is told it.
type clock struct {
	started time.Time // has a monotonic reading
	steady  engine.SteadyClock
}

func (c *clock) now() time.Time {
	read := time.Now()
	if c.started.IsZero() {
		c.started = read
	}
	return c.steady.Read(read.Round(0), read.Sub(c.started))
}
