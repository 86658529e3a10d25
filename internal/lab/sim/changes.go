package sim

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// This file is the operators: they draw changes up, sign them and hand them in.

// redraws is how often an Edit may come out senseless, or beyond the fault bound,
// before a checkpoint takes its place.
const redraws = 16

// Change is one that the operators will make.
type Change struct {
	// After is the time since the change before was certified, or since the start.
	After time.Duration
	// Edits has one entry, or one for each of several rivals. A nil one is a checkpoint.
	Edits []Edit
}

// Edit fills in a change.
type Edit func(*Draft)

// Draft is a change to the world's latest epoch.
type Draft struct {
	*cluster.Change
	World *World
}

// Admit adds a newcomer. There must be room for it in Config.Spares.
func (d *Draft) Admit() {
	d.Add = append(d.Add, d.World.newCard(wire.MemberID(d.World.cluster.Slots()+len(d.Add))))
}

// Rekey gives a member a new key, which starts on an empty disk.
func (d *Draft) Rekey(id wire.MemberID) { d.Replace = append(d.Replace, d.World.newCard(id)) }

// Dismiss removes a member.
func (d *Draft) Dismiss(id, heir wire.MemberID) {
	d.Remove = append(d.Remove, cluster.Removal{Name: cluster.DefaultName(int(id)), Heir: cluster.DefaultName(int(heir))})
}

// Size is the number of members after the change.
func (d *Draft) Size() int { return d.World.cluster.Size() + len(d.Add) - len(d.Remove) }

type operators struct {
	// keys holds all that they have made for cards.
	keys map[identity.PublicKey]*identity.PrivateKey
	// next is the place in Config.Changes of the one under way.
	next int
	// rivals are its signed changes, and drawnAt is when they were handed in.
	rivals  []cluster.Change
	drawnAt time.Duration
	tending bool
}

func (w *World) newCard(id wire.MemberID) cluster.Card {
	o := &w.operators
	if o.keys == nil {
		o.keys = make(map[identity.PublicKey]*identity.PrivateKey)
	}
	key := identity.KeyFromSeed(sha256.Sum256(fmt.Appendf(nil, "card %d of run %d", len(o.keys), w.config.Seed)))
	o.keys[key.Public()] = key
	return cluster.Card{Name: cluster.DefaultName(int(id)), Key: key.Public()}
}

// keyIn is a member's key in an epoch.
func (w *World) keyIn(c *cluster.Cluster, id wire.MemberID) *identity.PrivateKey {
	if c.Members[id].Keyed == 0 {
		return w.keys[id]
	}
	return w.operators.keys[c.Members[id].Key]
}

func (w *World) scheduleChange() {
	o := &w.operators
	w.checker.Awaits(len(w.config.Changes) - o.next)
	if o.next == len(w.config.Changes) {
		return
	}
	w.At(w.now+w.config.Changes[o.next].After, func() {
		for _, edit := range w.config.Changes[o.next].Edits {
			o.rivals = append(o.rivals, w.sign(w.draw(edit)))
		}
		o.drawnAt = w.now
		w.handIn()
		w.startTending()
	})
}

func (w *World) draw(edit Edit) cluster.Change {
	for attempt := 0; edit != nil && attempt < redraws; attempt++ {
		change := w.cluster.NewChange()
		edit(&Draft{&change, w})
		if next, err := w.cluster.Preview(change); err == nil && next.Slots() <= len(w.members) && w.canVouch(next) && w.checker.Plan(next) {
			return change
		}
	}
	return w.cluster.NewCheckpoint()
}

func (w *World) sign(change cluster.Change) cluster.Change {
	c := w.cluster
	var keys []*identity.PrivateKey
	for _, at := range w.random.Perm(c.Size())[:c.Quorum()] {
		keys = append(keys, w.keyIn(c, c.Roll()[at]))
	}
	if err := change.Sign(c, keys...); err != nil {
		panic(err) // draw has previewed it
	}
	return change
}

// handIn gives each rival to one member. Once a sound one has stored a change, the
// operators do no more for it.
func (w *World) handIn() {
	var takers []*member
	for _, id := range w.cluster.Roll() {
		m := w.members[id]
		if !w.checker.Sound(id) || m.key != w.keyIn(w.cluster, id) {
			continue
		}
		if _, sealed, _ := m.disk.Get(archive.DueNote.Key()); sealed && m.membership.Latest.Epoch == w.cluster.Epoch {
			return
		}
		if m.engine != nil && m.engine.Membership().Latest.Epoch == w.cluster.Epoch {
			takers = append(takers, m)
		}
	}
	for i := 0; i < len(w.operators.rivals) && len(takers) > 0; i++ {
		m := takers[w.random.IntN(len(takers))]
		w.trace.note("m%d is handed a change", m.id)
		if err := m.engine.Submit(w.operators.rivals[i]); err != nil {
			m.fail("refuses a due change: %v", err)
			return
		}
		m.poke()
	}
}

// settleChange goes on to the next change once no rival can win any more.
func (w *World) settleChange() {
	o := &w.operators
	if len(o.rivals) == 0 {
		return
	}
	o.rivals = slices.DeleteFunc(o.rivals, func(change cluster.Change) bool { return change.Checkpoint || change.Base != w.cluster.BaseID() })
	if len(o.rivals) == 0 {
		o.next++
		w.scheduleChange()
	}
}
