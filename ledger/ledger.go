package ledger

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/derived"
	"github.com/witnesscast/witnesscast/internal/host/store"
)

// maxHistoryPage bounds the entries that one call returns.
const maxHistoryPage = 1000

// Ledger is one member's ledger. It is safe for concurrent use. Each answer takes
// in at least all that the node had delivered when the call began. That is not all
// there is while the node is behind or cut off: see the answers' NotReady.
type Ledger struct {
	node        *witnesscast.Node
	application *witnesscast.Application
	clusterID   [32]byte
	self        wire.MemberID
	store       *store.Store
	workers     *derived.Workers
	// admitted holds the transfers that Submit has verified and is waiting for.
	admitted admitted
	present  atomic.Pointer[homes]
	// written is closed once the writer has stopped. saving is the writer's own, and so is
	// oldest, the start of the node's log as it last saw it.
	written chan struct{}
	saving  *saving
	oldest  witnesscast.Cursor
	// cleared brings each epoch before which the history is durably deleted.
	cleared chan uint32

	mutex   sync.Mutex
	book    *book
	cursor  witnesscast.Cursor // of the last delivery that is applied
	place   derived.Place
	loading bool
	traffic traffic
	stepped derived.Signal
}

// Enabled reports whether a cluster has opening balances, and so a ledger.
func Enabled(cluster *witnesscast.Cluster) bool {
	return bytes.HasPrefix(cluster.Genesis(), []byte(genesisMagic))
}

// Open runs the ledger on a node, and keeps its state in dir, which it makes if
// need be. All of that state follows from the node's log and snapshots. Close the ledger before
// the node.
func Open(node *witnesscast.Node, dir string) (_ *Ledger, err error) {
	cluster := node.Cluster()
	if limit := cluster.MaxMessageBytes(); limit < maxTransferBytes && cluster.Epoch() == 0 {
		return nil, fmt.Errorf("this cluster's messages hold %d bytes, and a transfer needs up to %d; make the cluster with a higher limit", limit, maxTransferBytes)
	}
	l := &Ledger{node: node, clusterID: cluster.ID(), written: make(chan struct{}), cleared: make(chan uint32, 1), traffic: traffic{flying: map[accountID]bool{}}}
	l.store, l.cursor, err = derived.Open(node, dir, storeFormat, func(store kv.Reader) (_ func(int) uint64, err error) {
		l.book, err = l.openBook(store)
		return func(home int) uint64 { return l.book.applied(home) }, err
	})
	if err != nil {
		return nil, err
	}
	if l.application, err = node.Application(applicationName); err != nil {
		return nil, errors.Join(err, l.store.Close())
	}
	l.self = l.book.homes.number(node.Name())
	start, parcels := l.cursor, make(chan parcel, 1)
	l.workers = derived.NewWorkers(ErrClosed)
	l.workers.Scrub(l.store)
	l.workers.Go(l.reclaim)
	l.workers.Go(func(ctx context.Context) error { return l.read(ctx, start, parcels) })
	l.workers.Go(func(ctx context.Context) error {
		defer close(l.written)
		return l.write(ctx, parcels)
	})
	l.startVouching()
	return l, nil
}

func (l *Ledger) openBook(store kv.Reader) (*book, error) {
	cluster := l.node.Cluster()
	b, err := newBook(cluster.ID(), cluster.AllMembers(), cluster.Genesis(), store, defaultTuning)
	if err != nil {
		return nil, err
	}
	b.strict, b.founders = cluster.Version() >= strictVersion, len(derived.TermsOf(cluster).Earlier(0).Members())
	return b, nil
}

// Done is closed when the ledger stops: on Close, or by itself if its disk fails
// or its node stops.
func (l *Ledger) Done() <-chan struct{} { return l.workers.Done() }

// Err is why the ledger stopped by itself, and otherwise nil.
func (l *Ledger) Err() error { return l.workers.Err() }

// Close stops the ledger, but not its node. Calls that wait end with ErrClosed. It
// may be called more than once.
func (l *Ledger) Close() error {
	return l.workers.Close(func() error {
		_ = l.awaitSaving() // It was called off. The next cut is saved in its place.
		l.mutex.Lock()
		defer l.mutex.Unlock()
		return errors.Join(l.place.SaveLast(l.book.journal, l.Err(), l.save), l.store.Close())
	})
}

// Account is the state of an account. One that was never used has no funds.
type Account struct {
	Balance uint64
	// NextSeq is the seq of the account's next transfer to commit.
	NextSeq uint64
	// Held counts its transfers that wait for funds, or for an earlier one.
	Held uint64
	// NotReady is empty, or says why the member may lack transfers that others have
	// committed: it is behind them, or cut off.
	NotReady string
	// Home is the member that takes its transfers: the one that its address names,
	// or the heir if that one has left. A member of the first release leaves it empty.
	Home string
}

// Account returns the state of any account, whichever its home.
func (l *Ledger) Account(ctx context.Context, address Address) (Account, error) {
	h := l.homesFor(ctx, func(h *homes) bool { return h.keeps(l.self, address) })
	id, err := h.locate(address)
	if err != nil {
		return Account{}, err
	}
	var a account
	notReady := derived.WhyNotReady(l.node)
	err = l.view(ctx, func() { a = l.book.accounts.peek(id) })
	return Account{Balance: a.balance, NextSeq: a.sent + 1, Held: a.held, NotReady: notReady, Home: h.names[h.keeper(id.home)]}, err
}

// Lookup returns the transfer that has taken one of an account's seqs, and whether
// it is committed or still held. If the seq is free, the error is ErrNotFound, and
// [witnesscast.ErrNotReady] too on a member that is behind or cut off. One that is past
// the retention gives [witnesscast.ErrPruned], unless it is the account's last.
func (l *Ledger) Lookup(ctx context.Context, from Address, seq uint64) (t Transfer, committed bool, err error) {
	id, err := l.homes().locate(from)
	if err != nil {
		return Transfer{}, false, err
	}
	var state standing
	notReady := l.node.Ready()
	if err = l.view(ctx, func() { t, state = l.book.lookup(id, seq) }); err == nil && state == seqFree {
		err = fmt.Errorf("%w: this member has seen none with seq %d from that account", ErrNotFound, seq)
		if notReady != nil {
			err = fmt.Errorf("%w, but %w", err, notReady)
		}
	}
	if err == nil && state == seqGone {
		err = seqPruned(seq)
	}
	return t, state == seqCommitted, err
}

// History returns an account's committed transfers, in and out, newest first. A
// page has limit of them, and 1,000 if limit is zero or more than that. before is
// zero for the first page, and then the Number of the last entry. An empty page is
// the end, and [witnesscast.ErrPruned] the end of what is kept. The newest may be missing
// unless [witnesscast.Node.Ready] gave nil before.
func (l *Ledger) History(ctx context.Context, address Address, before uint64, limit int) (entries []Entry, err error) {
	if limit <= 0 || limit > maxHistoryPage {
		limit = maxHistoryPage
	}
	if failure := l.view(ctx, func() { entries, err = l.book.history(address, before, limit) }); failure != nil {
		return nil, failure
	}
	return entries, err
}

// State sums up a member's ledger.
type State struct {
	Member    string
	ClusterID [32]byte
	// Digest is the same at all members that have delivered the same transfers and
	// are Settled. It covers every transfer that counts, and every balance.
	Digest [32]byte
	// Settled is false for as long as held transfers are being released.
	Settled bool
	// Supply is the sum of all balances, which never changes.
	Supply uint64
	// Discarded counts messages that were malformed, forged, sent by another member
	// than the home, or for a seq or a payment that was taken.
	Committed, Held, Discarded uint64
	// NotReady is as in Account.
	NotReady string
}

// State returns the summary, at a cost that does not grow with the ledger.
func (l *Ledger) State(ctx context.Context) (s State, err error) {
	notReady := derived.WhyNotReady(l.node)
	err = l.view(ctx, func() {
		b := l.book
		s = State{Member: l.node.Name(), ClusterID: b.clusterID, Digest: b.digest(), Settled: b.settled(),
			Supply: b.opening.supply, Committed: b.committed, Held: b.held, Discarded: b.discarded, NotReady: notReady}
	})
	return s, err
}

// view calls look, between two steps, once the book has caught up with the node.
func (l *Ledger) view(ctx context.Context, look func()) error {
	return l.await(ctx, func() bool { look(); return true })
}

// await is view, and calls look again after each step until it returns true.
func (l *Ledger) await(ctx context.Context, look func() bool) error {
	h, target := l.homes(), l.node.Cursor()
	var reached witnesscast.Cursor
	err := l.workers.Await(ctx, &l.mutex, &l.stepped, func() (bool, error) {
		l.book.widen(h)
		reached = l.cursor
		done := !l.loading && l.cursor >= target && look()
		return done, l.book.journal.Err()
	})
	return derived.BlameSnapshot(l.node, reached, err)
}
