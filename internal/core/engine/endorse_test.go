package engine

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// passCuts calls atCut in each of so many new epochs.
func (w *world) passCuts(count int, atCut func(present wire.Epoch)) {
	for range count {
		for was := w.latest().Epoch; w.latest().Epoch == was; {
			w.members[0].broadcast(strings.Repeat("x", testRetention/sharesKept))
			w.run(200 * time.Millisecond)
		}
		atCut(w.latest().Epoch)
		w.drain()
	}
}

func (m *member) register(name string) {
	if err := m.engine.Register(name); err != nil {
		m.world.t.Fatal(err)
	}
}

// m3 signs for the core's part at once, and disclaims the application. If m1 and m2 then
// had to jump, m0 alone would have its state.
func TestNobodyCanJumpPastAStateThatIsNotVouchedFor(t *testing.T) {
	const name = "app"
	w := newPruningWorld(t, "bracha", nil)
	for _, m := range w.members[:3] {
		m.register(name)
	}
	first := w.members[0]
	w.passCuts(8, func(wire.Epoch) { first.save(name, []byte("state")) })
	for _, m := range w.members {
		if got := m.engine.Status().Retention; got.Floor != 0 || got.Vouched != 0 {
			t.Errorf("m%d stands at %+v", m.id, got)
		}
	}
	if got := first.engine.Status().Retention.HeldBy; !slices.Equal(got, []string{name}) {
		t.Errorf("its pruning is said to be held by %q", got)
	}
	// Members that began to wait at different cuts would still have these in common.
	for _, epoch := range []wire.Epoch{4, 6, 7, 8} {
		if first.engine.retention.shelf.Find(snapshot.Core, epoch) == nil {
			t.Errorf("it has dropped the part of epoch %d", epoch)
		}
	}

	w.members[1].save(name, []byte("state"))
	w.drain()
	if got := first.engine.Status().Retention; got.Floor == 0 || got.Vouched != w.latest().Epoch || len(got.HeldBy) > 0 {
		t.Errorf("with a second voucher it stands at %+v", got)
	}
}

func TestStatesThatNobodySharesHoldBackNoPruning(t *testing.T) {
	for kind, nameAt := range map[string]func(wire.MemberID) string{
		"each runs its own": func(id wire.MemberID) string { return fmt.Sprint("own", id) },
		"each has diverged": func(wire.MemberID) string { return "app" },
	} {
		w := newPruningWorld(t, "bracha", nil)
		w.allow = func(from, _ *member, m wire.Message) bool { return from.id != 3 || m.Kind != wire.KindRetention }
		for _, m := range w.members {
			m.register(nameAt(m.id))
		}
		w.passCuts(8, func(wire.Epoch) {
			for _, m := range w.members {
				m.save(nameAt(m.id), []byte{byte(m.id)})
			}
		})
		for _, m := range w.members[:3] {
			if got := m.engine.Status().Retention; got.Floor == 0 || len(got.HeldBy) > 0 {
				t.Errorf("%s: m%d stands at %+v", kind, m.id, got)
			}
		}
	}
}

// withASilentMember has all run an application, and m3 say nothing about snapshots.
func withASilentMember(t *testing.T, name string) *world {
	w := newPruningWorld(t, "bracha", nil)
	w.allow = func(from, _ *member, m wire.Message) bool { return from.id != 3 || m.Kind != wire.KindRetention }
	for _, m := range w.members {
		m.register(name)
	}
	return w
}

// saveBehind saves as an application does that comes to each cut so many cuts late.
func (m *member) saveBehind(name string, present, lag wire.Epoch) {
	if present > lag && !snapshot.Overtaken(present-lag, present) {
		m.saveAt(name, present-lag, []byte("state"))
	}
}

// The quicker members must keep some states until a slower one has come to their cuts.
func TestPruningGoesOnWhereApplicationsLagFarApart(t *testing.T) {
	const name, cuts = "app", 64
	w := withASilentMember(t, name)
	w.passCuts(cuts, func(present wire.Epoch) {
		for id, lag := range []wire.Epoch{0, 3, 12} {
			w.members[id].saveBehind(name, present, lag)
		}
	})
	for _, m := range w.members[:3] {
		if got, parts := m.engine.Status().Retention, len(m.engine.retention.shelf.Parts); got.Floor < cuts/2 || parts > 16 {
			t.Errorf("m%d holds %d parts, and stands at %+v", m.id, parts, got)
		}
	}
}

// Nobody is faulty. m3 must keep some of the core's parts until the others sign for them.
func TestAMemberWithoutApplicationsPrunesWhileThoseOfOthersLag(t *testing.T) {
	const name, cuts, lag = "app", 48, 3
	w := newPruningWorld(t, "bracha", nil)
	for _, m := range w.members[:3] {
		m.register(name)
	}
	w.passCuts(cuts, func(present wire.Epoch) {
		for _, m := range w.members[:3] {
			m.saveBehind(name, present, lag)
		}
	})
	for _, m := range w.members {
		if got := m.engine.Status().Retention; got.Floor < cuts/2 {
			t.Errorf("m%d stands at %+v", m.id, got)
		}
	}
}

// Nobody is faulty. m3 comes to each cut after the others have vouched for it, and its
// application after they have dropped that state. So it never signs of its own accord.
func TestAMemberThatIsLateForEachCutStillPrunes(t *testing.T) {
	const name, cuts = "app", 24
	w := newPruningWorld(t, "bracha", func(p *cluster.Params) { p.RetainBytes, p.RetainAge = 0, 20*time.Second })
	slow := w.members[3]
	for _, m := range w.members {
		m.register(name)
	}
	for range cuts {
		w.allow = func(_, to *member, _ wire.Message) bool { return to != slow }
		w.members[0].submit(w.signed(nil))
		w.run(3 * time.Second)
		for _, m := range w.members[:3] {
			m.save(name, []byte("state"))
		}
		w.drain()
		w.allow = nil
		w.run(4 * time.Second)
		slow.saveBehind(name, slow.engine.Status().Epoch, 1)
		w.drain()
	}
	if got := slow.engine.Status().Retention; got.Floor < cuts/2 {
		t.Errorf("it has saved cut %d, and stands at %+v", slow.engine.Saved(name), got)
	}
}

// m2 is faulty. It vouches for nothing, and pins the state that m3 will ask about. So m3
// gets vouchers for that, and then asks about a part that its peers have replaced.
func TestAPinnedStateKeepsNoLateMemberFromPruning(t *testing.T) {
	const name, cuts = "app", 24
	w := newPruningWorld(t, "bracha", func(p *cluster.Params) { p.RetainBytes, p.RetainAge = 0, 20*time.Second })
	slow, quick, cutOff := w.members[3], w.members[:2], false
	w.allow = func(from, to *member, m wire.Message) bool {
		_, vouches := retentionIn(m).(*snapshot.Voucher)
		return (from.id != 2 || !vouches) && (to != slow || !cutOff)
	}
	for _, m := range w.members {
		m.register(name)
	}
	var pinned, last snapshot.Label
	pin := func() {
		for _, m := range quick {
			m.receive(2, snapshot.Frame(&snapshot.AskChunk{Label: pinned, Number: 1}))
		}
	}
	for range cuts {
		cutOff, pinned = true, last
		w.members[0].submit(w.signed(nil))
		w.run(3 * time.Second)
		pin()
		for _, m := range quick {
			last = m.save(name, []byte("state")).Label
		}
		w.drain()
		cutOff = false
		for range 4 {
			pin()
			w.run(time.Second)
		}
		slow.saveBehind(name, slow.engine.Status().Epoch, 1)
		w.run(4 * time.Second)
	}
	if got := slow.engine.Status().Retention; got.Floor < cuts/2 {
		t.Errorf("it has saved cut %d, and stands at %+v", slow.engine.Saved(name), got)
	}
}

// The second dissent makes a state unshared. It must stay until the core's part is
// signed for on the strength of that.
func TestDivergedApplicationsThatLagHoldBackNoPruning(t *testing.T) {
	const name, cuts = "app", 64
	w := withASilentMember(t, name)
	w.passCuts(cuts, func(present wire.Epoch) {
		for id, lag := range []wire.Epoch{0, 1, 3} {
			if present > lag && !snapshot.Overtaken(present-lag, present) {
				w.members[id].saveAt(name, present-lag, []byte{byte(id)})
			}
		}
	})
	for _, m := range w.members[:3] {
		if got := m.engine.Status().Retention; got.Floor < cuts/2 {
			t.Errorf("m%d stands at %+v", m.id, got)
		}
	}
}
