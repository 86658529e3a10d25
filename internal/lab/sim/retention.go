package sim

import (
	"bytes"
	"context"
	"math/rand/v2"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim/checker"
)

// This file is each member's application, in a run with Config.StateBytes. It saves
// its state at each cut, as late as its host makes it, and loads one after a jump.

const applicationName = "sim"

// stateAt is the one true state at the start of an epoch.
func (w *World) stateAt(epoch wire.Epoch) []byte {
	state := make([]byte, w.config.StateBytes)
	_, _ = rand.NewChaCha8(w.chain.At(epoch).EpochID()).Read(state) // it never fails
	return state
}

// application is what a running member's has come to.
type application struct {
	// reached is the last cut that it has passed. busy says that its next turn is scheduled.
	reached wire.Epoch
	busy    bool
}

func (m *member) startApplication() {
	if m.world.config.StateBytes == 0 || m.engine == nil {
		return
	}
	if err := m.engine.Register(applicationName); err != nil {
		panic(err) // the name is good
	}
	m.application = &application{reached: m.engine.Saved(applicationName)}
	m.world.checker.Consumed(m.id, m.application.reached)
	m.wakeApplication()
}

func (m *member) wakeApplication() {
	w, a := m.world, m.application
	if a == nil || a.busy {
		return
	}
	a.busy = true
	w.At(w.now+w.Hop()+m.host().ApplicationLag, func() {
		if a.busy = false; m.application == a && m.engine != nil && m.runApplication(a) {
			m.wakeApplication()
		}
	})
}

// runApplication reports whether it has more to do.
func (m *member) runApplication(a *application) bool {
	w, known := m.world, m.engine.Membership()
	if known.Current == nil || known.Leaving {
		return false
	}
	if m.step != nil || known != m.membership {
		return true // it reads only what is durable
	}
	defer m.poke()
	if a.reached < known.Floor.Epoch {
		m.loadState(a)
		return true
	}
	for ; a.reached < min(known.Current.Epoch, w.cluster.Epoch); a.reached++ {
		if !m.engine.Wants(applicationName, a.reached+1) {
			continue
		}
		writer := snapshot.NewWriter(applicationName, a.reached+1, func(chunk kv.Write) error {
			m.disk.durable.Apply([]kv.Write{chunk})
			return nil
		})
		_, _ = writer.Write(w.stateAt(a.reached + 1)) // memory cannot fail
		part, _ := writer.Finish()
		m.engine.Hold(part)
	}
	w.checker.Consumed(m.id, a.reached)
	return false
}

func (m *member) loadState(a *application) {
	part := m.engine.State(applicationName)
	if part == nil {
		m.engine.Want(applicationName)
		return
	}
	var state []byte
	for number := 1; number <= part.Chunks(); number++ {
		chunk, err := part.Chunk(&m.disk, number)
		if err != nil {
			return // its step has yet to be flushed
		}
		state = append(state, chunk...)
	}
	if !bytes.Equal(state, m.world.stateAt(part.Epoch)) {
		m.world.checker.Report(checker.Snapshot, m.id, checker.ID{}, "hands its application a false state of epoch %d", part.Epoch)
	}
	a.reached = part.Epoch
	m.world.checker.Consumed(m.id, a.reached)
}

// canVouch reports whether a quorum stays that is up to date, applications included, so that
// f+1 correct members can vouch for a snapshot to the rest. `change apply` insists on that.
func (w *World) canVouch(next *cluster.Cluster) bool {
	level := 0
	for _, id := range w.cluster.Roll() {
		m := w.members[id]
		hasState := m.application == nil || m.application.reached >= m.membership.Floor.Epoch
		if next.Holds(id, w.cluster.Members[id].Key) && (m.faulty || (m.hasEntered(w.cluster) && hasState)) {
			level++
		}
	}
	return !w.chain.EverRetained() || level >= next.Quorum()
}

func (m *member) host() Host {
	if hosts := m.world.config.Hosts; int(m.id) < len(hosts) {
		return hosts[m.id]
	}
	return Host{}
}

// settleRetention gives a healed cluster time to vouch and to prune, and then looks at
// the applications and the disks.
func (w *World) settleRetention(ctx context.Context) error {
	const looks = 64
	settled := func(m *member) bool {
		return m.engine == nil || m.application == nil || m.application.reached >= m.engine.Membership().Floor.Epoch
	}
	pause := max(w.config.Timing.MinTimeout, 16*w.Hop())
	for look := 1; !w.broken(); look++ {
		if err := w.RunUntil(ctx, w.now+pause*time.Duration(look)/4); err != nil {
			return err
		}
		var fault *member
		var excess string
		for _, id := range w.Correct() {
			m := w.members[id]
			if !settled(m) {
				fault, excess = m, "its application waits for a snapshot"
			} else if more := m.excess(); more != "" {
				fault, excess = m, more
			}
		}
		if fault == nil {
			break
		}
		if look == looks {
			w.checker.Report(checker.Disk, fault.id, checker.ID{}, "does not settle under retention: %s", excess)
		}
	}
	return nil
}

func (m *member) excess() string {
	if m.engine == nil || m.host().KeepAll {
		return ""
	}
	return m.world.checker.Excess(m.id, m.membership, &m.disk.durable)
}
