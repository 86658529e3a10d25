// Package localnet runs a whole cluster of real nodes in one process: TLS,
// real signatures, and stores with fsync.
package localnet

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/node"
	"github.com/witnesscast/witnesscast/internal/host/store"
)

// MaxMembers is the largest cluster whose full mesh fits one process.
const MaxMembers = 256

// fewMembers can start all at once, with no care for the cost of their handshakes.
const fewMembers = 32

// Options describes a cluster.
type Options struct {
	// Dir gets one store for each member.
	Dir     string
	Members int
	Params  cluster.Params
	// Configure, if set, may change a member's options before each of its starts.
	// It is also called once before the member's store is made.
	Configure func(member int, options *node.Options)
}

// Net is a cluster whose members can be stopped and started. Those two calls
// must not run alongside others.
type Net struct {
	// Cluster is the last epoch that Adopt was told of.
	Cluster *cluster.Cluster
	Keys    []*identity.PrivateKey

	options    Options
	cache      *store.Cache
	ports      []*Port
	nodes      []*node.Node
	seats      []seat
	candidates map[identity.PublicKey]candidate
	network    network
}

// seat is a member's cluster file, and where it listens.
type seat struct {
	file *cluster.Cluster
	port *Port
}

// New makes keys, a cluster and empty stores. It starts no member.
func New(options Options) (*Net, error) { return create(options, InMemory(options.Members)) }

func create(options Options, inMemory bool) (_ *Net, err error) {
	if options.Members < 1 || options.Members > MaxMembers {
		return nil, fmt.Errorf("one process can run 1 to %d members, not %d; use the simulator for more", MaxMembers, options.Members)
	}
	n := &Net{options: options, cache: store.NewCache(16 << 20), nodes: make([]*node.Node, options.Members), candidates: map[identity.PublicKey]candidate{}}
	defer func() {
		if err != nil {
			err = errors.Join(err, n.Close())
		}
	}()
	spec := cluster.Spec{Params: options.Params, Created: time.Now().Truncate(time.Second)}
	n.network.inMemory = inMemory
	for member := range options.Members {
		port, err := n.newPort()
		if err != nil {
			return nil, err
		}
		key := home.GenerateKey()
		n.seats, n.Keys = append(n.seats, seat{port: port}), append(n.Keys, key)
		spec.Members = append(spec.Members, cluster.Member{Name: fmt.Sprint("m", member), Address: port.Address(), Key: key.Public()})
	}
	rand.Read(spec.Seed[:])
	if n.Cluster, err = cluster.New(spec); err != nil {
		return nil, err
	}
	for member := range n.seats {
		n.seats[member].file = n.Cluster
	}
	return n, n.each(n.createStore)
}

func (n *Net) newPort() (*Port, error) {
	port, err := n.network.newPort()
	if err == nil {
		n.ports = append(n.ports, port)
	}
	return port, err
}

func (n *Net) createStore(member int) error {
	o := n.nodeOptions(member)
	return store.Create(o.StoreDir, store.Owner{ClusterID: o.Cluster.ID(), Key: o.Key.Public()}, o.Store)
}

// StoreDir is where the store of a member's present key is.
func (n *Net) StoreDir(member int) string {
	entry := n.Cluster.Members[member]
	if entry.Keyed > entry.Joined {
		return filepath.Join(n.options.Dir, fmt.Sprint(entry.Name, "@", entry.Keyed))
	}
	return filepath.Join(n.options.Dir, entry.Name)
}

func (n *Net) nodeOptions(member int) node.Options {
	options := node.Options{
		Cluster: n.seats[member].file, Self: member, Key: n.Keys[member],
		StoreDir: n.StoreDir(member),
		Store:    store.Options{Cache: n.cache, Small: n.options.Members > 8},
	}
	if n.network.inMemory || n.options.Members > fewMembers {
		options.Dial = n.network.dial
	}
	if n.network.inMemory {
		options.Silence, options.Timing = memorySilence, memoryTiming
	}
	if n.options.Configure != nil {
		n.options.Configure(member, &options)
	}
	return options
}

func (n *Net) each(do func(member int) error) error {
	var group errgroup.Group
	group.SetLimit(8)
	for member := range n.nodes {
		group.Go(func() error { return do(member) })
	}
	return group.Wait()
}

// Start starts a member that is not running.
func (n *Net) Start(member int) (err error) {
	options := n.nodeOptions(member)
	options.Listener = n.seats[member].port.Listen()
	n.nodes[member], err = node.Open(options)
	return err
}

// StartAll starts every present member that is not running.
func (n *Net) StartAll() error { return n.StartAllUntil(context.Background()) }

// StartAllUntil is StartAll, but gives up when ctx ends: hundreds of members take a while.
func (n *Net) StartAllUntil(ctx context.Context) error {
	// Of two members the earlier dials first, so in this order most links take one handshake.
	for member, running := range slices.Backward(n.nodes) {
		if err := ctx.Err(); err != nil {
			return err
		}
		if running == nil && n.Cluster.Members[member].Left == 0 {
			if err := n.Start(member); err != nil {
				return err
			}
			n.letLink(member)
		}
	}
	return nil
}

// letLink gives a new member of a large cluster a moment to reach the others. Thousands
// of handshakes at once would outlast the patience of both sides, who would dial again.
func (n *Net) letLink(member int) {
	others := len(n.Running()) - 1
	for began := time.Now(); others >= fewMembers && time.Since(began) < time.Second; time.Sleep(time.Millisecond) {
		if n.nodes[member].Status().Connected >= others {
			return
		}
	}
}

// Stop stops a member, if it is running.
func (n *Net) Stop(member int) error {
	running := n.nodes[member]
	if running == nil {
		return nil
	}
	n.nodes[member] = nil
	return running.Close()
}

// Node is a member's node, or nil if it is not running.
func (n *Net) Node(member int) *node.Node { return n.nodes[member] }

// Listen opens the address of a member that is not running, so that a test can
// stand in for it.
func (n *Net) Listen(member int) net.Listener { return n.seats[member].port.Listen() }

// Running lists the present members that are running.
func (n *Net) Running() []int {
	var members []int
	for member, running := range n.nodes {
		if running != nil && n.Cluster.Members[member].Left == 0 {
			members = append(members, member)
		}
	}
	return members
}

// AwaitReady waits until every running member is ready, and linked to all the others.
func (n *Net) AwaitReady(ctx context.Context) error {
	running := n.Running()
	for _, member := range running {
		for {
			if status := n.nodes[member].Status(); status.Ready && !status.Stale && status.Connected >= len(running)-1 {
				break
			}
			select {
			case <-time.After(10 * time.Millisecond):
			case <-n.nodes[member].Done():
				return errors.Join(node.ErrClosed, n.nodes[member].Err())
			case <-ctx.Done():
				return fmt.Errorf("waiting for %s to link up: %w", n.Cluster.Members[member].Name, ctx.Err())
			}
		}
	}
	return nil
}

// BytesSent sums what the running members have sent to each other.
func (n *Net) BytesSent() (total uint64) {
	for _, member := range n.Running() {
		for _, link := range n.nodes[member].Status().Links {
			total += link.BytesSent
		}
	}
	return total
}

// Close stops every member. It leaves their stores on disk.
func (n *Net) Close() error {
	err := n.each(n.Stop)
	if n.cache != nil {
		n.cache.Close()
		n.cache = nil
	}
	for _, port := range n.ports {
		err = errors.Join(err, port.Close())
	}
	return err
}
