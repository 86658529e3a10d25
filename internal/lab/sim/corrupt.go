package sim

import (
	"cmp"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// This file is what an adversary can do with the members that it has corrupted.
// Their engines run on, so it need only say where they depart from the protocol.

type hooks struct {
	sent      []func(from wire.MemberID, m wire.Message)
	delivered []func(member wire.MemberID, d engine.Delivery)
	delay     []func(from, to wire.MemberID, m wire.Message) time.Duration
	epoch     []func(*cluster.Cluster)
	censor    []func(from, to wire.MemberID, m wire.Message) bool
	overhear  []func(from, to wire.MemberID, m wire.Message)
}

// Corrupt hands a member to the adversary, at any time and for good.
func (w *World) Corrupt(id wire.MemberID) {
	w.members[id].faulty = true
	w.checker.Corrupt(id)
}

// Faulty reports whether a member has been corrupted.
func (w *World) Faulty(id wire.MemberID) bool { return w.members[id].faulty }

// Silence stops a faulty member's engine for good. The adversary can still hear
// and speak in its name.
func (w *World) Silence(id wire.MemberID) {
	m := w.corrupted(id)
	m.silenced = true
	if m.machine != nil {
		m.crash()
	}
}

// Key is a faulty member's latest key.
func (w *World) Key(id wire.MemberID) *identity.PrivateKey {
	return w.keyIn(w.cluster, w.corrupted(id).id)
}

func (w *World) corrupted(id wire.MemberID) *member {
	if !w.members[id].faulty {
		panic("sim: the adversary must corrupt a member before it uses it")
	}
	return w.members[id]
}

// Censor asks allow about each message from a faulty member's engine, for each
// receiver. To change a message, turn it down and Forge another.
func (w *World) Censor(allow func(from, to wire.MemberID, m wire.Message) bool) {
	w.hooks.censor = append(w.hooks.censor, allow)
}

func (w *World) permits(from, to wire.MemberID, m wire.Message) bool {
	for _, allow := range w.hooks.censor {
		if !allow(from, to, m) {
			return false
		}
	}
	return true
}

// Overhear calls listen with each message that reaches a faulty member.
func (w *World) Overhear(listen func(from, to wire.MemberID, m wire.Message)) {
	w.hooks.overhear = append(w.hooks.overhear, listen)
}

func (w *World) overhear(to wire.MemberID, f *frame) {
	for _, listen := range w.hooks.overhear {
		listen(f.from, to, f.checked.Message())
	}
}

// Reconnect has a faulty member drop its link to a peer, and make it anew.
func (w *World) Reconnect(id, peer wire.MemberID) {
	if w.corrupted(id).key != nil {
		w.announceLink(peer, id, w.now)
	}
}

// Forge sends any message in a faulty member's name, after a delay. It passes no
// queue and no partition, but is encoded, decoded and checked as on a real link.
// Forge reports whether the receiver's checks let it through. A message of epoch 0
// goes as one of the latest.
func (w *World) Forge(from, to wire.MemberID, m wire.Message, delay time.Duration) bool {
	m.Epoch = cmp.Or(m.Epoch, w.cluster.Epoch)
	return w.ForgeAsIs(from, to, m, delay)
}

// ForgeAsIs is Forge in the message's own epoch, with the key that the member has there.
func (w *World) ForgeAsIs(from, to wire.MemberID, m wire.Message, delay time.Duration) bool {
	epoch := cmp.Or(w.chain.At(m.Epoch), w.cluster)
	if w.corrupted(from); int(from) >= epoch.Slots() {
		return false
	}
	if m.Payload != nil {
		head, tail := m.Encode(nil)
		var err error
		if m, err = wire.Decode(append(head, tail...)); err != nil {
			return false
		}
	}
	checked, err := w.signatures.Check(from, to, m)
	if err != nil || from == to {
		return false
	}
	m = checked.Message()
	w.post(to, w.now+w.config.Network.Latency+delay, newFrame(w.keyIn(epoch, from), checked, &m))
	return true
}
