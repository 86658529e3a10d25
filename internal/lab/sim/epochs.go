package sim

import (
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/beacon"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// This file follows the epochs: links come and go as in the mesh, newcomers are
// started, and leavers are stopped. A number has one process at a time, so a new key
// starts when the old one has stopped.

// tendHops is how many hops pass between the operators' looks at a changing cluster.
const tendHops = 8

// Slots bounds the members' numbers in all epochs of the run.
func (w *World) Slots() int { return len(w.members) }

// Chain holds the epochs that any correct member knows.
func (w *World) Chain() *cluster.Chain { return w.chain }

// latestFile is what change apply writes, at the first member that has the certificate.
func (w *World) latestFile() *cluster.Cluster { return w.chain.Certified(w.cluster) }

// OnEpoch calls watch, between members' turns, with each epoch after the first.
func (w *World) OnEpoch(watch func(*cluster.Cluster)) { w.hooks.epoch = append(w.hooks.epoch, watch) }

// Bears reports whether this member may be corrupted too, within every epoch's f.
func (w *World) Bears(id wire.MemberID) bool { return w.checker.Bears(id) }

// thenLearn has the world learn of a membership once it is durable, before the sends
// of its step.
func (m *member) thenLearn(sync func() error, known *engine.Membership) func() error {
	return func() error {
		err := sync()
		if err == nil {
			m.world.learn(m, known)
		}
		return err
	}
}

func (w *World) learn(m *member, known *engine.Membership) {
	if m.faulty || known.Chain == nil {
		return
	}
	w.checker.Learned(m.id, known.Chain)
	for w.cluster.Epoch < known.Latest.Epoch {
		cert, next := known.Chain.Ending(w.cluster.Epoch), known.Chain.At(w.cluster.Epoch+1)
		w.trace.note("m%d has the certificate of epoch %d", m.id, next.Epoch)
		w.chain, w.cluster = w.chain.With(cert, next), next
		w.signatures.Learn(w.chain)
		w.closings = append(w.closings, closingTimes{began: w.operators.drawnAt})
		w.settleChange()
		for _, watch := range w.hooks.epoch {
			w.At(w.now, func() { watch(next) })
		}
		w.startTending()
	}
	w.checker.Pruned(m.id, known, &m.disk.durable)
}

// closingTimes is when a change was handed in, and when the last correct member that
// stays entered its epoch.
type closingTimes struct{ began, ended time.Duration }

// Switch implements engine.Outlet.
func (o *outlet) Switch(next *engine.Membership) {
	m, w := (*member)(o), o.world
	unlinked := slices.DeleteFunc(slices.Clone(w.members), m.linked)
	m.membership = next
	for _, peer := range unlinked {
		if peer != m && !w.separated(m.id, peer.id) {
			w.connect(m.id, peer.id)
		}
	}
}

// entered follows a step that has changed the membership, and its deliveries.
func (m *member) entered() {
	w, known := m.world, m.membership
	w.startTending()
	m.wakeApplication()
	if known.Current == nil || m.faulty {
		return
	}
	in := known.Current
	if w.checker.Entered(m.id, known) && in.Active(m.id) && in.Members[m.id].Keyed < in.Epoch {
		w.closings[in.Epoch-1].ended = m.now
	}
	if m.source.inherits && in.Holds(m.id, m.key.Public()) {
		// Its user sends again what the old key did not get through.
		m.source.durable, m.source.inherits = w.checker.OwnMessages(m.id), false
		m.source.proposed = m.source.durable
		m.poke()
	}
}

// linked reports whether each has the other's key among its links.
func (m *member) linked(peer *member) bool {
	return (m.world.cluster.Epoch == 0 && peer.key != nil) || (m.knows(peer) && peer.knows(m))
}

func (m *member) knows(peer *member) bool {
	return m.key != nil && peer.key != nil && int(peer.id) < len(m.membership.Links) && m.membership.Links[peer.id].Key == peer.key.Public()
}

func (w *World) startTending() {
	if o := &w.operators; !o.tending {
		o.tending = true
		w.At(w.now+tendHops*w.Hop(), w.tend)
	}
}

// tend does what falls to operators, until nothing is left.
func (w *World) tend() {
	w.operators.tending = false
	if len(w.operators.rivals) > 0 {
		w.handIn()
	}
	for _, m := range w.members[:w.cluster.Slots()] {
		switch {
		case m.key == nil:
			m.arrive()
		case !w.cluster.Holds(m.id, m.key.Public()):
			m.retire()
		case m.machine != nil && m.stranded():
			m.file = w.latestFile()
			w.stop(m) // also once faults have ended
			w.Restart(m.id)
		}
	}
	if w.changing() {
		w.startTending()
	}
}

// changing reports whether a change is under way, or a correct member has yet to follow one.
func (w *World) changing() bool {
	return len(w.operators.rivals) > 0 || slices.ContainsFunc(w.members[:w.cluster.Slots()], func(m *member) bool {
		if !w.cluster.Active(m.id) {
			return !m.faulty && !m.silenced
		}
		return !m.faulty && !m.hasEntered(w.cluster)
	})
}

func (m *member) hasEntered(c *cluster.Cluster) bool {
	return m.key != nil && c.Holds(m.id, m.key.Public()) && m.membership.Current != nil && m.membership.Current.Epoch >= c.Epoch
}

// arrive starts a new key on an empty disk, with the latest cluster file.
func (m *member) arrive() {
	w := m.world
	m.key, m.file, m.disk = w.keyIn(w.cluster, m.id), w.latestFile(), disk{}
	m.membership = &engine.Membership{Latest: w.cluster}
	m.source.inherits = !m.faulty
	m.silenced = m.silenced || !w.cluster.Active(m.id)
	w.Restart(m.id)
}

// retire stops an old key that has left by itself, or that nobody needs: it may have
// missed its end. One that is faulty and removed keeps talking.
func (m *member) retire() {
	w := m.world
	replaced := w.cluster.Active(m.id)
	needed := slices.ContainsFunc(w.Correct(), func(id wire.MemberID) bool {
		peer := w.members[id]
		if replaced {
			return peer.key == w.keyIn(w.cluster, id) && peer.membership.Latest.Epoch < w.cluster.Members[m.id].Keyed
		}
		return !peer.hasEntered(w.cluster)
	})
	// One that stops as the only sound holder of the certificate is started again.
	left := m.membership.Left && (!replaced || w.isHeld(w.cluster.Members[m.id].Keyed))
	if (needed && !left) || (!replaced && (m.faulty || m.silenced)) {
		return
	}
	w.trace.note("m%d stops with its old key", m.id)
	if m.machine != nil {
		m.crash()
	}
	if m.silenced = m.silenced || !replaced; replaced {
		w.mailboxes[m.id].arrivals, m.downlink.far, m.downlink.passed = line{}, agenda[*frame]{}, line{}
		w.checker.Rekeyed(m.id)
		m.arrive()
	}
}

// isHeld reports whether a sound member that keeps its key has the certificates up to an epoch.
func (w *World) isHeld(epoch wire.Epoch) bool {
	return slices.ContainsFunc(w.members[:w.cluster.Slots()], func(m *member) bool {
		keeps := m.key == w.keyIn(w.cluster, m.id) && !m.silenced
		return keeps && w.checker.Sound(m.id) && m.membership.Chain != nil && m.membership.Latest.Epoch >= epoch
	})
}

// staleFromAChange reports whether a correct member is stale after more than checkpoints.
func (w *World) staleFromAChange() bool {
	return w.cluster.BaseID() != w.chain.First().BaseID() && slices.ContainsFunc(w.Correct(), func(id wire.MemberID) bool {
		return w.Engine(id) != nil && w.Engine(id).Status().Stale
	})
}

func (w *World) compareWalks() {
	beacons := make([]*beacon.Beacon, len(w.members))
	for _, id := range w.Correct() {
		if m := w.members[id]; m.engine != nil && m.engine.Status().Epoch == w.cluster.Epoch {
			beacons[id] = m.engine.Beacon()
		}
	}
	w.checker.CompareWalks(beacons)
}

// stranded reports whether a member has slept until no correct peer that it knows is
// left, or has a file that is too old to trace from. It needs a newer one.
func (m *member) stranded() bool {
	w := m.world
	return !m.faulty && m.membership.Latest.Epoch < w.cluster.Epoch && !slices.ContainsFunc(w.members, func(peer *member) bool {
		return peer != m && w.checker.Sound(peer.id) && !peer.silenced && m.linked(peer) && peer.membership.Chain != nil && peer.membership.Latest.Epoch > m.membership.Latest.Epoch
	})
}
