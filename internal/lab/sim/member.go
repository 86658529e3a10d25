package sim

import (
	"errors"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim/checker"
)

const (
	// flushGap is the least time between two flushes. A real node's flusher is no
	// quicker, and takes in one step all that came meanwhile.
	flushGap = 100 * time.Microsecond
	// maxIdleFlushes is how often in a row a machine may ask to be woken at once,
	// and then do nothing.
	maxIdleFlushes = 1000
)

// member drives one machine as a real node does: events go in at any time, and
// one step at a time waits for the disk.
type member struct {
	world   *World
	id      wire.MemberID
	machine engine.Machine // nil while it is down
	engine  *engine.Engine // the same, unless it is a baseline
	faulty  bool
	// key is nil until it has joined. It starts from file, and has durably come to
	// know membership.
	key        *identity.PrivateKey
	file       *cluster.Cluster
	membership *engine.Membership
	// silenced says that it stays down after the disorder.
	silenced bool
	clock    clock
	ownPace  pace
	// excusedUntil is how long a jump of its clock may leave it stale.
	excusedUntil time.Duration

	now, advanced time.Duration
	// flushAt is when the machine is next flushed, no sooner than busyUntil.
	flushAt, busyUntil time.Duration
	idleFlushes        int
	// step is on its way to the disk until busyUntil.
	step *engine.Step
	disk disk
	// requests wait to be answered from the disk.
	requests []engine.Request

	uplink      uplink
	downlink    downlink
	source      source
	application *application
	traffic     Traffic
	// uninspected counts the messages since the checker last saw its status.
	uninspected int
}

func (m *member) boot(founding bool) error {
	w := m.world
	config := engine.Config{
		Cluster: m.file, Self: m.id, Key: m.key, Store: &m.disk,
		Timing: w.config.Timing, Coding: w.config.Coding, Proofs: w.proofs, Founding: founding, KeepAll: m.host().KeepAll,
	}
	m.clock.start()
	machine, err := w.config.Machine(config, m.clock.read(m.now))
	if err != nil {
		return err
	}
	m.machine, m.advanced, m.busyUntil = machine, m.now, m.now
	if m.engine, _ = machine.(*engine.Engine); m.engine != nil {
		m.membership = m.engine.Membership()
	}
	m.startApplication()
	m.poke()
	return nil
}

// poke asks for a flush, from outside the member's turn.
func (m *member) poke() {
	m.now = max(m.now, m.world.now)
	m.flushAt = m.now
	if m.now < m.world.mailboxes[m.id].due {
		m.world.schedule(m.id, m.now)
	}
}

// takeTurn runs all of the member's events before horizon, and returns when it
// next has one.
func (m *member) takeTurn(horizon time.Duration) time.Duration {
	w, d := m.world, &m.downlink
	nextArrival := m.collect(horizon)
	for {
		work := m.nextWork()
		at := min(work, d.passed.next())
		if at >= horizon {
			m.transmit(horizon)
			return min(at, nextArrival, m.uplink.next())
		}
		m.now = max(m.now, at)
		w.now = m.now
		switch {
		case d.passed.next() <= work:
			m.receive(d.passed.pop(&w.spare).frame)
		case m.step != nil:
			m.release(m.disk.sync)
		default:
			m.flush()
		}
	}
}

func (m *member) nextWork() time.Duration {
	switch {
	case m.step != nil:
		return m.busyUntil
	case m.machine == nil:
		return never
	}
	return max(m.flushAt, m.busyUntil)
}

func (m *member) advance() {
	m.advanced = m.now
	m.machine.Advance(m.clock.read(m.now))
}

func (m *member) receive(f *frame) {
	w := m.world
	if m.faulty && f.kind != 0 && !f.partial {
		w.overhear(m.id, f)
	}
	if m.machine == nil || (w.cluster.Epoch > 0 && !m.engine.Admits(f.from, f.key.Public())) {
		return
	}
	if m.now-m.advanced >= flushGap {
		m.advance()
	}
	m.flushAt = min(m.flushAt, m.now)
	if f.kind == 0 {
		m.machine.Connected(f.from)
		return
	}
	if f.partial {
		if m.engine != nil {
			m.engine.Arriving(f.from, f.kind)
		}
		return
	}
	w.received++
	w.hash = mix(w.hash, f.fingerprint+uint64(m.now)<<12+uint64(m.id))
	if w.trace != nil {
		w.trace.received(m.id, f)
	}
	if !f.kind.IsVote() && f.kind.HasHeader() {
		message := f.checked.Message()
		m.noteCommittee(&message)
		w.checker.Shown(&message)
	}
	m.machine.Receive(f.checked)
	if !f.kind.IsVote() {
		m.rebuild()
	}
	if m.uninspected++; m.uninspected > 256+16*len(w.members) || (f.kind == wire.KindPiece && f.size > largePiece) {
		m.inspect()
	}
}

// noteCommittee shows the checker the witnesses that a header would be given.
func (m *member) noteCommittee(message *wire.Message) {
	id := checker.ID{Source: message.Source, Number: message.Number}
	if m.engine == nil {
		return
	}
	in := m.engine.Membership().Current
	if in != nil && in.Epoch == message.Epoch && in.Layout() != nil && m.world.checker.MayDraw(m.id, id, in.Epoch) {
		m.world.checker.Drew(m.id, id, in, m.engine.Beacon().Committee(id.Source, id.Number))
	}
}

func (m *member) inspect() {
	m.uninspected = 0
	if m.engine != nil {
		m.world.checker.Inspect(m.id, m.engine.Status())
	}
}

func (m *member) flush() {
	w := m.world
	if m.now > m.advanced {
		m.advance()
	}
	m.propose()
	step, err := m.machine.Flush()
	if err != nil {
		m.stop(err)
		return
	}
	m.flushAt, m.busyUntil = m.clock.when(m.machine.Wake()), m.now+flushGap
	if m.idleFlushes++; step != nil || m.flushAt > m.now {
		m.idleFlushes = 0
	} else if m.idleFlushes > maxIdleFlushes {
		m.fail("spins: it keeps asking to be woken at once, and does nothing")
	}
	if step == nil {
		m.answerRequests()
		return
	}
	m.step = step
	m.disk.write(step.Writes)
	m.answerRequests()
	if len(step.Writes) > 0 && w.config.DiskDelay > 0 {
		m.busyUntil = m.now + w.config.DiskDelay
	} else {
		m.release(m.disk.sync)
	}
}

// release ends the step that is under way, with a sync that may fail.
func (m *member) release(sync func() error) {
	step := m.step
	m.step = nil
	m.transmit(m.now)
	if step.Membership != nil {
		sync = m.thenLearn(sync, step.Membership)
	}
	if step.Release(sync, (*outlet)(m)) == nil {
		if m.source.durable = m.source.proposed; step.Membership != nil {
			m.entered()
		}
	}
	m.world.checker.StepEnded(m.id)
	m.transmit(m.now + 1)
	step.Recycle()
}

// fail stops a member for good. A faulty member's engine has been lied to by its
// own side, so the checker lets that pass.
func (m *member) fail(format string, args ...any) {
	m.world.checker.Report(checker.Failure, m.id, checker.ID{}, format, args...)
	m.silence()
}

// stop is fail for an engine's own error. One that finds its log at odds with a cut
// has done right, and it is the cut that is judged.
func (m *member) stop(err error) {
	if !errors.Is(err, engine.ErrContradiction) {
		m.fail("stopped: %v", err)
		return
	}
	m.world.checker.Contradicted(m.id, err)
	m.silence()
}

func (m *member) silence() { m.machine, m.engine, m.silenced = nil, nil, true }

// crash cuts the power. A write that is under way lands whole or not at all.
func (m *member) crash() {
	m.now = max(m.now, m.world.now)
	m.inspect()
	m.machine, m.engine, m.requests = nil, nil, nil
	switch {
	case m.step == nil:
	case m.world.random.IntN(2) == 0:
		m.release(m.disk.losePower)
	default:
		m.release(m.disk.sync)
	}
	m.transmit(m.now + 1)
	m.uplink = newUplink(len(m.world.members))
	// Its user sends again whatever was never acknowledged.
	m.source.proposed = m.source.durable
}
