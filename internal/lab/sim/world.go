package sim

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/sharing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim/checker"
)

// turnsPerPause is how often a run looks at its context and reports progress.
const turnsPerPause = 256

// World is a cluster in the middle of a run. It is not safe for concurrent use.
type World struct {
	config Config
	// cluster is the chain's latest epoch, and keys are those of the first.
	chain      *cluster.Chain
	cluster    *cluster.Cluster
	keys       []*identity.PrivateKey
	signatures *engine.Checker
	proofs     *sharedProofs
	checker    *checker.Checker
	random     *rand.Rand

	members   []*member
	mailboxes []mailbox
	everyone  []wire.MemberID
	trunks    []trunk
	pace      pace
	// side holds one side of the partition, or is nil.
	side   bitset.Set
	sorter sorter
	spare  spareBlocks
	hooks  hooks

	operators operators
	closings  []closingTimes

	// now is the clock of whoever is acting. No event is left before earliest.
	now, earliest time.Duration
	// turns may hold stale entries: one counts if it matches its mailbox's due.
	turns   agenda[wire.MemberID]
	actions agenda[func()]
	// calm says that the disorder has ended, over that the siege has too, and
	// probing that the load has too.
	calm, over, probing bool

	// rebuilt holds the large bodies that members share.
	rebuilt map[wire.Digest]engine.Rebuilt

	payload      []byte
	latencies    []time.Duration
	lastDelivery time.Duration
	received     uint64
	hash         uint64
	trace        *trace
}

// New starts a cluster, lets the adversary in, and schedules the load.
func New(config Config) (*World, error) {
	c, keys, err := cluster.Synthetic(config.Members, config.Params, config.Seed)
	if err != nil {
		return nil, err
	}
	c.Remember()
	n := c.Size() + config.Spares
	w := &World{
		config: config.withDefaults(c), chain: cluster.NewChain(c), cluster: c, keys: keys, signatures: engine.NewChecker(c),
		proofs: &sharedProofs{Verifier: sharing.NewVerifier(c), roots: map[sharing.Key]wire.Digest{}}, random: rand.New(rand.NewPCG(config.Seed, 0)),
		mailboxes: make([]mailbox, n), trunks: make([]trunk, n/switchMembers+1), pace: paceOf(config.Network.Bandwidth),
	}
	w.checker = checker.New(c, n, w.Now, w.message)
	if config.traced != (checker.ID{}) {
		w.trace = &trace{world: w, id: config.traced}
	}
	for id := range wire.MemberID(n) {
		var host Host
		if int(id) < len(config.Hosts) {
			host = config.Hosts[id]
		}
		m := &member{
			world: w, id: id, uplink: newUplink(n), ownPace: paceOf(host.Bandwidth),
			clock: clock{created: c.Created, drift: host.Drift, offset: host.Offset},
		}
		if m.ownPace > 0 {
			m.downlink.thin.waiting = make([][]arrival, n)
		}
		w.members, w.everyone, w.mailboxes[id].due = append(w.members, m), append(w.everyone, id), never
	}
	for id, m := range w.members[:c.Size()] {
		m.key, m.file = keys[id], c
		if err := m.boot(true); err != nil {
			return nil, err
		}
	}
	if config.Adversary != nil {
		config.Adversary(w)
	}
	if sources := w.loadSources(); len(sources) > 0 {
		w.offerLoad(sources, 0)
	}
	w.scheduleChange()
	return w, nil
}

func (config Config) withDefaults(c *cluster.Cluster) Config {
	config.Timing = config.Timing.WithDefaults()
	config.Network.Latency = max(config.Network.Latency, time.Microsecond)
	if config.Network.QueueBytes == 0 {
		config.Network.QueueBytes = 2 * (engine.MaxOpenBytes + wire.MaxFrame(c.MaxMessageBytes))
	}
	if config.Network.Bandwidth == 0 && config.Network.Trunk == 0 && !slices.ContainsFunc(config.Hosts, func(h Host) bool { return h.Bandwidth > 0 }) {
		config.Coding = config.Coding.WithoutLinks()
	}
	if config.Machine == nil {
		config.Machine = func(cfg engine.Config, now time.Time) (engine.Machine, error) { return engine.New(cfg, now) }
	}
	return config
}

func (w *World) schedule(id wire.MemberID, at time.Duration) {
	w.mailboxes[id].due = at
	w.turns.add(at, id)
}

// RunUntil runs the events before a time, counted from the start. It returns
// early at a violation, or with the context's error.
func (w *World) RunUntil(ctx context.Context, end time.Duration) error {
	return w.runWhile(ctx, end, func() bool { return true })
}

func (w *World) runWhile(ctx context.Context, end time.Duration, going func() bool) error {
	for turn := 0; going() && !w.broken(); turn++ {
		if turn%turnsPerPause == 0 {
			if err := ctx.Err(); err != nil {
				return err
			}
			w.reportProgress()
		}
		next := min(w.turns.next(), w.actions.next(), end)
		w.earliest = max(w.earliest, next)
		w.now = w.earliest
		switch next {
		case end:
			return nil
		case w.actions.next():
			_, action := w.actions.take()
			action()
		default:
			w.nextTurn(min(next+w.config.Network.Latency, w.actions.next(), end))
		}
	}
	return nil
}

func (w *World) nextTurn(horizon time.Duration) {
	at, id := w.turns.take()
	box := &w.mailboxes[id]
	if at != box.due {
		return
	}
	box.due = never
	if next := w.members[id].takeTurn(horizon); next < box.due {
		w.schedule(id, next)
	}
}

func (w *World) broken() bool { return len(w.checker.Violations()) > 0 }

func (w *World) reportProgress() {
	if w.config.Progress != nil {
		total := w.config.Load.Instances * (w.config.Members - w.checker.Faults())
		w.config.Progress(min(len(w.latencies), total), total)
	}
}

// sharedProofs deals again from each key once for all members.
type sharedProofs struct {
	sharing.Verifier
	roots map[sharing.Key]wire.Digest
}

// Root implements sharing.Verifier.
func (s *sharedProofs) Root(key sharing.Key) wire.Digest {
	root, known := s.roots[key]
	if !known {
		root = s.Verifier.Root(key)
		s.roots[key] = root
	}
	return root
}
