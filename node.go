package witnesscast

import (
	"context"
	"fmt"
	"iter"
	"log/slog"
	"net"
	"sync/atomic"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/logqueue"
	"github.com/witnesscast/witnesscast/internal/host/node"
	"github.com/witnesscast/witnesscast/plan"
)

// Config says how to run a member.
type Config struct {
	// Dir is the member's directory.
	Dir string
	// Listener, if set, takes peers' connections in place of the address that the
	// directory names. The node closes it, even if Open fails.
	Listener net.Listener
	// Logger, if set, gets the node's log, from a goroutine of its own. The node
	// never waits for it: lines are dropped, and counted, if it falls far behind.
	Logger *slog.Logger
	// Coding, if set, takes the place of coding in the directory's node.toml. It says
	// when this member sends a body in pieces that the others pass on: "auto", "always"
	// or "never".
	Coding string
}

// Node is a running member of a cluster. It is safe for concurrent use.
type Node struct {
	inner   *node.Node
	dir     string
	self    int
	keepAll bool
	key     *identity.PrivateKey
	// These are pointers so that Node stays comparable, which is part of its API.
	present *atomic.Pointer[epoch]
	endLog  *func()
}

// epoch is what a node works out once for each.
type epoch struct {
	*Cluster
	rating plan.Rating
}

func init() {
	home.DirOf = func(public any) string { return public.(*Node).dir }
	node.Of = func(public any) *node.Node { return public.(*Node).inner }
	node.ClusterOf = func(public any) *cluster.Cluster { return public.(*Cluster).inner }
}

// Open starts the member whose directory is cfg.Dir. It does not wait for peers:
// messages wait until a quorum of them is there. Its error may be [ErrInUse],
// [ErrNoState], [ErrDamaged] or [ErrLeft].
func Open(cfg Config) (*Node, error) {
	h, err := home.Load(cfg.Dir)
	if err == nil && cfg.Coding != "" {
		err = h.Settings.Coding.UnmarshalText([]byte(cfg.Coding))
	}
	if err != nil {
		if cfg.Listener != nil {
			cfg.Listener.Close()
		}
		return nil, err
	}
	logger, endLog := logqueue.Shield(cfg.Logger)
	inner, err := node.Open(node.Options{
		Cluster: h.Cluster, Self: h.Self, Key: h.Key, StoreDir: h.StoreDir(),
		Listener: cfg.Listener, Dial: node.DialerOf(cfg.Listener), Listen: h.ListenAddress(), Logger: logger, Coding: h.Settings.Coding, KeepAll: h.Settings.KeepAll,
	})
	if err != nil {
		endLog()
		return nil, err
	}
	n := &Node{inner: inner, dir: cfg.Dir, self: h.Self, keepAll: h.Settings.KeepAll, key: h.Key, present: new(atomic.Pointer[epoch]), endLog: &endLog}
	now := n.epochOf(inner.Cluster())
	for _, danger := range now.inner.Dangers(now.rating, time.Now()) {
		logger.Warn(danger)
	}
	return n, nil
}

// Name is this member's name.
func (n *Node) Name() string { return n.nameOf(n.self) }

func (n *Node) nameOf(member int) string { return n.inner.NameOf(member) }

// Cluster is the cluster that the node belongs to, in the epoch that its log is in.
// A newcomer gives that of its cluster file until it has caught up, or the nearest
// that its certificates lead to.
func (n *Node) Cluster() *Cluster { return n.epochOf(n.inner.Cluster()).Cluster }

func (n *Node) epochOf(c *cluster.Cluster) *epoch {
	e := n.present.Load()
	if e == nil || e.inner != c {
		e = &epoch{Cluster: n.clusterOf(c)}
		if c.Corruptible() {
			e.rating, _ = c.Rate(c.Size()) // a valid cluster can be rated
		}
		n.present.Store(e)
	}
	return e
}

// Broadcast sends a message to all members, and returns once this node has
// delivered it. From then on every correct member will, even if all of them lose
// power. It is Submit followed by Wait.
func (n *Node) Broadcast(ctx context.Context, m Message) (ID, error) {
	pending, err := n.Submit(ctx, m)
	if err != nil {
		return ID{}, err
	}
	return pending.Wait(ctx)
}

// Submit queues a copy of a message without waiting for its delivery, which lets
// one goroutine have many on their way. Messages take their seqs in the order of
// the calls. Submit blocks while the queue is full. A message that it refuses
// takes no seq.
func (n *Node) Submit(ctx context.Context, m Message) (*Pending, error) {
	pending, err := n.inner.Submit(ctx, m.Topic, m.Data, m.Key)
	if err != nil {
		return nil, err
	}
	return &Pending{source: n.Name(), inner: pending}, nil
}

// Deliveries yields the messages that this node has delivered after a cursor,
// and then each new one. Unless the caller breaks off, it ends with an error:
// the context's, ErrClosed, ErrBadCursor or ErrPruned. A slow reader holds up nobody.
// A pause means that nothing was sent only while the node is Ready.
func (n *Node) Deliveries(ctx context.Context, after Cursor) iter.Seq2[Delivery, error] {
	return func(yield func(Delivery, error) bool) {
		for d, err := range n.inner.Deliveries(ctx, uint64(after)) {
			if err != nil {
				yield(Delivery{}, err)
				return
			}
			if !yield(n.delivery(d), nil) {
				return
			}
		}
	}
}

// Cursor is the cursor of the last message that this node has delivered. It is
// the end of the cluster's log only if the node was Ready just before.
func (n *Node) Cursor() Cursor { return Cursor(n.inner.Cursor()) }

// Ready returns nil if the node has a quorum of peers and is level with them, and
// otherwise ErrNotReady with the reason. What is read after a nil is current, but
// for messages still on their way. A node that is cut off with no warning takes
// up to 15 seconds to notice.
func (n *Node) Ready() error { return n.inner.Ready() }

// AwaitReady waits until the node is ready. If ctx ends or the node stops first,
// the error is ErrNotReady as well as that cause.
func (n *Node) AwaitReady(ctx context.Context) error { return n.inner.AwaitReady(ctx) }

// Get returns one delivered message, ErrPruned or ErrNotFound. On a node that is not
// ready the last is ErrNotReady too, since other members may have the message.
func (n *Node) Get(id ID) (Delivery, error) {
	source, known := n.inner.Latest().Index(id.Source)
	if !known {
		return Delivery{}, fmt.Errorf("%w: the cluster has no member %q", ErrNotFound, id.Source)
	}
	d, err := n.inner.Get(source, id.Seq)
	if err != nil {
		return Delivery{}, err
	}
	return n.delivery(d), nil
}

func (n *Node) delivery(d node.Delivery) Delivery {
	return Delivery{
		Cursor: Cursor(d.Cursor), ID: ID{Source: n.nameOf(d.Source), Seq: d.Seq},
		Topic: d.Topic, Data: d.Data, Witnessed: d.Witnessed, Epoch: d.Epoch,
	}
}

// Sign gives a receipt for data in this member's name, which Cluster.Verify can
// check offline. It is good for one purpose in one cluster, and never passes for
// one of the protocol's own signatures.
func (n *Node) Sign(purpose string, data []byte) []byte {
	signature := n.key.Sign(node.AppDomain+purpose, n.inner.Latest().ID(), data)
	return signature[:]
}

// Done is closed when the node stops: on Close, or by itself if its disk fails,
// another copy of the member is running, or it has left the cluster.
func (n *Node) Done() <-chan struct{} { return n.inner.Done() }

// Err is why the node stopped by itself, and otherwise nil.
func (n *Node) Err() error { return n.inner.Err() }

// Close stops the node. It may be called more than once.
func (n *Node) Close() error {
	defer (*n.endLog)()
	return n.inner.Close()
}
