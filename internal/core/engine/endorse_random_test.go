package engine

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

type laggingApp struct {
	name  string
	state byte
	lag   wire.Epoch
	next  wire.Epoch
}

// follow saves what is due. Where the log is pruned it asks for a state, as Follow does.
func (a *laggingApp) follow(m *member) {
	status := m.engine.Status()
	if m.engine.Saved(a.name) < status.Retention.Floor {
		m.engine.Want(a.name)
		m.flush()
		return
	}
	for a.next = max(a.next, m.engine.Saved(a.name)+1); a.next+a.lag <= status.Epoch; a.next++ {
		if m.engine.Wants(a.name, a.next) && !snapshot.Overtaken(a.next, status.Epoch) {
			m.saveAt(a.name, a.next, []byte{a.state})
		}
	}
}

// Applications lag, diverge or are missing, vouchers are lost, members restart, and up
// to f say nothing about snapshots.
func TestAllPruneOnceItIsCalm(t *testing.T) {
	for seed := range uint64(40) {
		r := rand.New(rand.NewPCG(seed, 7))
		size := [][2]int{{1, 0}, {3, 0}, {4, 1}, {4, 1}, {4, 1}, {4, 1}, {5, 1}, {7, 2}}[r.IntN(8)]
		n, f := size[0], size[1]
		params := paramsFor(t, n, f, "bracha")
		params.RetainAge = 8 * time.Second
		w := newWorld(t, n, params, seed)
		correct, apps, story := w.members[:n-r.IntN(f+1)], map[*member][]*laggingApp{}, ""
		for _, m := range correct {
			for _, name := range []string{"a", "b"}[:1+seed%2] {
				if r.IntN(4) > 0 {
					a := &laggingApp{name: name, lag: []wire.Epoch{0, 0, 1, 2, 3, 5}[r.IntN(6)]}
					if r.IntN(5) == 0 {
						a.state = byte(m.id) + 1
					}
					m.register(name)
					m.flush()
					apps[m], story = append(apps[m], a), story+fmt.Sprintf(" m%d:%v", m.id, *a)
				}
			}
		}
		loss := 0
		w.allow = func(from, _ *member, m wire.Message) bool {
			return m.Kind != wire.KindRetention || int(from.id) < len(correct) && r.IntN(100) >= loss
		}
		round := func(busy bool) {
			if busy {
				w.members[0].broadcast("x")
			}
			w.run(2200 * time.Millisecond)
			for _, m := range correct {
				for _, a := range apps[m] {
					a.follow(m)
				}
			}
		}
		for range 6 + r.IntN(12) {
			loss = []int{0, 30, 60}[r.IntN(3)]
			round(true)
			if w.pass(r.IntN(8)); r.IntN(2) == 0 {
				correct[r.IntN(len(correct))].restart()
			}
			if r.IntN(8) == 0 {
				w.drain()
				_ = w.members[0].engine.Submit(w.signed(widen))
			}
		}
		loss = 0
		want := w.latest().Epoch
		if idle := seed%4 < 2; idle {
			for _, m := range correct {
				for _, a := range apps[m] {
					a.lag = 0
				}
			}
			for range 40 {
				round(false)
			}
		} else {
			for range 28 {
				round(true)
			}
		}
		var stuck []string
		for _, m := range correct {
			if got := m.engine.Status().Retention; got.Floor < want {
				stuck = append(stuck, fmt.Sprintf("m%d at %+v", m.id, got))
			}
		}
		if len(stuck) > 0 {
			t.Errorf("seed %d, n=%d,%s: calm from epoch %d to %d:\n%s", seed, n, story, want, w.latest().Epoch, strings.Join(stuck, "\n"))
		}
	}
}
