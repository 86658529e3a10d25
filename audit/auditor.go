package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/derived"
	"github.com/witnesscast/witnesscast/internal/host/store"
)

const defaultPatience = 30 * time.Second

// Errors that callers can test for with errors.Is.
var (
	// ErrExposed says that a member is exposed, so the others ignore its log.
	ErrExposed = errors.New("this member is exposed, and its log has ended")
	// ErrRefused says that an input would make the machine panic, or pass a limit on
	// its outputs or its state. It has had no effect.
	ErrRefused = errors.New("the machine cannot take the input")
	// ErrClosed says that the auditor was closed, or has failed.
	ErrClosed = errors.New("the auditor has stopped")
)

// Config says how to run an auditor.
type Config struct {
	Spec Spec
	// Dir keeps the auditor's state, and is made if need be. All of that state
	// follows from the node's log and snapshots.
	Dir string
	// Patience is how long a member may leave an input waiting before it is
	// suspected. The default is 30 seconds.
	Patience time.Duration
}

// Auditor runs one member's machine, and checks the other members'. It is safe for
// concurrent use.
type Auditor struct {
	node        *witnesscast.Node
	application *witnesscast.Application
	self        wire.MemberID
	rulebook    rulebook
	patience    time.Duration
	store       *store.Store
	workers     *derived.Workers
	// slots has a token for each request that Submit has queued.
	slots chan struct{}

	mutex    sync.Mutex
	registry *registry
	cursor   witnesscast.Cursor // of the last delivery that is observed
	place    derived.Place
	loading  bool
	// reached is for the latest epoch that the node's log is known to have entered.
	reached  *rules
	requests []*request
	changed  derived.Signal
}

// Open starts an auditor on a node. A node runs at most one for each Spec's Name.
// Close it before the node.
func Open(node *witnesscast.Node, cfg Config) (_ *Auditor, err error) {
	if cfg.Dir == "" || cfg.Patience < 0 {
		return nil, errors.New("the auditor needs a Dir, and a Patience that is not negative")
	}
	a := &Auditor{node: node, patience: cmp.Or(cfg.Patience, defaultPatience), slots: make(chan struct{}, maxRequests)}
	if err := checkSetup(derived.TermsOf(node.Cluster()), cfg.Spec); err != nil {
		return nil, err
	}
	a.rulebook.node, a.rulebook.spec = node, cfg.Spec
	if node.ClusterAt(0) != nil {
		a.reached = a.rulebook.at(derived.LogEpoch(node))
	} else { // a newcomer, which passes a cut before it writes
		a.reached = rulesUnder(derived.TermsOf(node.Cluster()).Earlier(0), cfg.Spec, nil)
	}
	a.self = a.rulebook.present().members[node.Name()]
	a.store, a.cursor, err = derived.Open(node, cfg.Dir, storeFormat+" "+node.Name()+" "+cfg.Spec.Name, func(store kv.Reader) (_ func(int) uint64, err error) {
		a.registry, err = a.openRegistry(store)
		return a.registry.applied, err
	})
	if err != nil {
		return nil, err
	}
	if a.application, err = node.Application(cfg.Spec.applicationName()); err != nil {
		return nil, errors.Join(err, a.store.Close())
	}
	a.workers = derived.NewWorkers(ErrClosed)
	a.workers.Scrub(a.store)
	a.workers.Go(a.follow)
	a.workers.Go(a.spread)
	a.workers.Go((&scribe{Auditor: a}).run)
	return a, nil
}

func (a *Auditor) openRegistry(store kv.Reader) (*registry, error) {
	g, err := newRegistry(a.rulebook.present(), a.self, store, time.Now())
	if err != nil {
		return nil, err
	}
	g.get = func(source wire.MemberID, seq uint64) ([]byte, error) {
		return a.read(context.Background(), source, seq)
	}
	return g, nil
}

// Done is closed when the auditor stops: on Close, or by itself if its disk fails,
// its node stops, or its machine is not deterministic.
func (a *Auditor) Done() <-chan struct{} { return a.workers.Done() }

// Err is why the auditor stopped by itself, and otherwise nil.
func (a *Auditor) Err() error { return a.workers.Err() }

// Close stops the auditor, but not its node. It may be called more than once.
func (a *Auditor) Close() error {
	return a.workers.Close(func() error {
		a.mutex.Lock()
		defer a.mutex.Unlock()
		return errors.Join(a.place.SaveLast(a.registry.journal, a.Err(), a.save), a.store.Close())
	})
}

// Status is what a member thinks of all members.
type Status struct {
	// Exposed is for good, and becomes the same list of members everywhere.
	Exposed []Exposure
	// Suspected names members that have left an input waiting for longer than the
	// Patience, or skipped a segment. It proves nothing, and may change.
	Suspected []string
	// Replayed counts the others' segments that this auditor has replayed as their
	// witness, since it was opened.
	Replayed uint64
	// NotReady is empty, or says why this member may lack segments and proofs that
	// others have: it is behind them, or cut off.
	NotReady string
}

// Status takes in at least all that the node had delivered when the call began.
func (a *Auditor) Status(ctx context.Context) (s Status, err error) {
	notReady := derived.WhyNotReady(a.node)
	err = a.await(ctx, func(g *registry) bool {
		s = Status{Suspected: g.suspects(time.Now().Add(-a.patience)), Replayed: g.replayed, NotReady: notReady}
		s.Suspected = slices.DeleteFunc(s.Suspected, func(name string) bool { return a.reached.hasLeft(int(g.members[name])) })
		for _, member := range slices.Sorted(maps.Keys(g.exposed)) {
			v, _ := g.verdict(member)
			s.Exposed = append(s.Exposed, v.Exposure)
		}
		return true
	})
	return s, err
}

// Segments yields any member's log after the segment with some number, and then
// each new one. Unless the caller breaks off, it ends with an error: ErrExposed at
// the end of an exposed member's log, and [witnesscast.ErrLeft] at the end of one that
// has left. A segment that is past the retention gives [witnesscast.ErrPruned]: see Oldest.
// A segment may come before its witnesses have replayed it. Do not act on one that has an Exposure.
func (a *Auditor) Segments(ctx context.Context, member string, after uint64) iter.Seq2[Segment, error] {
	return func(yield func(Segment, error) bool) {
		for number := after + 1; ; number++ {
			if s, err := a.publicSegment(ctx, member, number); !yield(s, err) || err != nil {
				return
			}
		}
	}
}

// Oldest is the number to give Segments, to begin with the oldest that this member keeps
// of a log. It is zero until one is pruned, and may have moved on by the time it is used.
func (a *Auditor) Oldest(ctx context.Context, member string) (after uint64, _ error) {
	number, err := a.numberOf(member)
	if err != nil {
		return 0, err
	}
	err = a.await(ctx, func(g *registry) bool {
		if int(number) < len(g.streams) {
			after = g.gone(number)
		}
		return true
	})
	return after, err
}

func (a *Auditor) numberOf(name string) (wire.MemberID, error) {
	member, known := a.rulebook.present().members[name]
	if !known {
		return 0, fmt.Errorf("the cluster has no member %q", name)
	}
	return member, nil
}

func (a *Auditor) segmentPruned(ctx context.Context, name string, number uint64) error {
	after, err := a.Oldest(ctx, name)
	switch {
	case err != nil:
		return err
	case after == math.MaxInt64:
		return fmt.Errorf("%w: %w", derived.Pruned("the log of %s is pruned", name), ErrExposed)
	}
	return derived.Pruned("segment %d of %s is pruned; the oldest that this member keeps comes after %d", number, name, max(after, number))
}

func (a *Auditor) publicSegment(ctx context.Context, name string, number uint64) (Segment, error) {
	member, err := a.numberOf(name)
	if err != nil {
		return Segment{}, err
	}
	s, err := a.segment(ctx, member, number)
	if errors.Is(err, witnesscast.ErrPruned) {
		err = a.segmentPruned(ctx, name, number)
	}
	if err != nil {
		return Segment{}, err
	}
	public := Segment{Number: number}
	err = a.await(ctx, func(g *registry) bool {
		if g.isExposed(member) {
			v, _ := g.verdict(member)
			public.Exposure = &v.Exposure
		}
		return true
	})
	if err != nil {
		return Segment{}, err
	}
	if steps, ok := a.rulebook.at(s.epoch).readSteps(s.body); ok {
		for i := range steps {
			public.Steps = append(public.Steps, steps[i].public())
		}
	}
	return public, nil
}

// segment waits for a segment, and reads it from the node's log.
func (a *Auditor) segment(ctx context.Context, member wire.MemberID, number uint64) (*segment, error) {
	var l logged
	var found, exposed, dropped bool
	err := a.await(ctx, func(g *registry) bool {
		l, found = g.logged(member, number)
		exposed = g.isExposed(member)
		dropped = int(member) < len(g.streams) && number <= g.streams[member].dropped
		return found || exposed || dropped || a.reached.hasLeft(int(member))
	})
	switch {
	case err != nil:
		return nil, err
	case dropped:
		return nil, witnesscast.ErrPruned
	case !found && exposed:
		return nil, fmt.Errorf("%s: %w", a.nameOf(member), ErrExposed)
	case !found:
		return nil, fmt.Errorf("%s: %w", a.nameOf(member), witnesscast.ErrLeft)
	}
	data, err := a.read(ctx, member, l.seq)
	if err != nil {
		return nil, err
	}
	s, ok := a.rulebook.at(l.epoch).openSegment(data)
	if !ok {
		return nil, derived.ErrDamaged
	}
	return s, nil
}

func (a *Auditor) nameOf(member wire.MemberID) string { return derived.NameOf(a.node, int(member)) }

// read returns a message that was observed. If its body is damaged, it waits for
// the node to fetch it anew.
func (a *Auditor) read(ctx context.Context, source wire.MemberID, seq uint64) ([]byte, error) {
	for {
		d, err := a.node.Get(witnesscast.ID{Source: a.nameOf(source), Seq: seq})
		if !errors.Is(err, kv.ErrLost) {
			return d.Data, err
		}
		if err := cmp.Or(ctx.Err(), a.workers.Stopped()); err != nil {
			return nil, err
		}
	}
}

// await calls look, with the mutex held, once the registry has caught up with the
// node, and again after each change until it returns true.
func (a *Auditor) await(ctx context.Context, look func(*registry) bool) error {
	target := a.node.Cursor()
	var reached witnesscast.Cursor
	err := a.workers.Await(ctx, &a.mutex, &a.changed, func() (bool, error) {
		reached = a.cursor
		done := !a.loading && a.cursor >= target && look(a.registry)
		return done, a.registry.journal.Err()
	})
	return derived.BlameSnapshot(a.node, reached, err)
}
