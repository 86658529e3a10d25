package sim

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// This file is what an experiment can see of a world, and do to it without
// corrupting anybody. Times count from the start of the run.

// Config is the run's configuration, with its defaults filled in.
func (w *World) Config() Config { return w.config }

// Cluster is the latest epoch that any correct member knows.
func (w *World) Cluster() *cluster.Cluster { return w.cluster }

// Now is the simulated time.
func (w *World) Now() time.Duration { return w.now }

// Random is the run's one source of chance.
func (w *World) Random() *rand.Rand { return w.random }

// Calm reports whether the disorder is over.
func (w *World) Calm() bool { return w.calm }

// Spare is how many more members may be corrupted, or lose their disks, within f.
func (w *World) Spare() int { return w.checker.Spare() }

// Engine is a member's engine, to be looked at only. It is nil while the member
// is down, and in a baseline.
func (w *World) Engine(id wire.MemberID) *engine.Engine { return w.members[id].engine }

// Correct lists the members of that epoch that have not been corrupted.
func (w *World) Correct() []wire.MemberID {
	return slices.DeleteFunc(slices.Clone(w.cluster.Roll()), w.Faulty)
}

// At schedules an action, between members' turns.
func (w *World) At(at time.Duration, action func()) { w.actions.add(max(at, w.now), action) }

// OnSend calls watch once for each message that any member's machine sends.
func (w *World) OnSend(watch func(from wire.MemberID, m wire.Message)) {
	w.hooks.sent = append(w.hooks.sent, watch)
}

// OnDeliver calls watch for each delivery at any member.
func (w *World) OnDeliver(watch func(member wire.MemberID, d engine.Delivery)) {
	w.hooks.delivered = append(w.hooks.delivered, watch)
}

// Delay lets hold keep any message back, until the disorder ends. A message that
// is held can be overtaken.
func (w *World) Delay(hold func(from, to wire.MemberID, m wire.Message) time.Duration) {
	w.hooks.delay = append(w.hooks.delay, hold)
}

func (w *World) extraDelay(to wire.MemberID, f *frame) (delay time.Duration) {
	for _, hold := range w.hooks.delay {
		delay += max(0, hold(f.from, to, f.checked.Message()))
	}
	return delay
}

// SetBandwidth changes the cap on every member's link, until the disorder ends.
// What is queued on a downlink by then still passes at the old speed.
func (w *World) SetBandwidth(bitsPerSecond float64) {
	if !w.calm {
		w.pace = paceOf(bitsPerSecond)
	}
}

// Crash cuts a member's power, until Restart or the end of the disorder or
// siege. The member stays correct. Hooks must not call it directly, but through At.
func (w *World) Crash(id wire.MemberID) {
	if m := w.members[id]; m.machine != nil && !w.over {
		w.stop(m)
	}
}

func (w *World) stop(m *member) {
	w.trace.note("m%d crashes", m.id)
	m.crash()
	w.checker.Crashed(m.id)
}

// Restart starts a crashed member from its disk, and brings its links up.
func (w *World) Restart(id wire.MemberID) {
	m := w.members[id]
	if m.machine != nil || m.silenced || m.key == nil {
		return
	}
	w.trace.note("m%d restarts", id)
	m.now = max(m.now, w.now)
	if w.cluster.Epoch > 0 && w.random.IntN(4) == 0 && w.cluster.Holds(id, m.key.Public()) {
		m.file = w.latestFile() // its operator has fetched the new one
	}
	if err := m.boot(false); err != nil {
		m.fail("cannot restart: %v", err)
		return
	}
	w.checker.Restarted(id)
	for _, peer := range w.everyone {
		if peer != id && !w.separated(id, peer) {
			w.connect(id, peer)
		}
	}
}

// Partition cuts these members off from the rest, until Heal or the end of the
// disorder or siege. It replaces an earlier partition.
func (w *World) Partition(side []wire.MemberID) {
	if w.over {
		return
	}
	w.Heal()
	w.checker.Disturbed()
	w.trace.note("a partition cuts off members %v", side)
	w.side = bitset.New(len(w.members))
	for _, id := range side {
		w.side.Add(int(id))
	}
}

// Heal ends the partition, if there is one.
func (w *World) Heal() {
	if w.side == nil {
		return
	}
	w.trace.note("the partition heals")
	for id := range w.side.All() {
		for _, peer := range w.everyone {
			if !w.side.Has(int(peer)) {
				w.connect(wire.MemberID(id), peer)
			}
		}
	}
	w.side = nil
}

func (w *World) separated(a, b wire.MemberID) bool {
	return w.side != nil && w.side.Has(int(a)) != w.side.Has(int(b))
}

// connect tells both ends of a link that it is up, after a handshake.
func (w *World) connect(a, b wire.MemberID) {
	if w.members[a].machine != nil && w.members[b].machine != nil && w.members[a].linked(w.members[b]) {
		w.announceLink(a, b, w.now)
		w.announceLink(b, a, w.now)
	}
}

func (w *World) announceLink(to, peer wire.MemberID, since time.Duration) {
	w.post(to, since+w.config.Network.Latency, &frame{from: peer, key: w.members[peer].key})
}
