package adversary

import (
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

// capture goes past the assumptions: it takes a source and k of its witnesses,
// or under Bracha's protocol f+1 members. It must break consistency.
func capture(w *sim.World) {
	c := w.Cluster()
	if c.Layout() == nil {
		g := recruit(w, c.Faults+1)
		g.doubleSpend(g.members[0], 1, wire.KindReply)
		return
	}
	// Under the radius rule a committee can be smaller than k, so try each source.
	for _, source := range w.Correct() {
		if witnesses := WitnessesOf(w, source, 1); len(witnesses) >= c.Witnesses.K {
			w.Corrupt(source)
			w.Silence(source)
			corrupt(w, witnesses[:c.Witnesses.K]).doubleSpend(source, 1, wire.KindValidate)
			return
		}
	}
}

// WitnessesOf is an instance's W, as the first correct member that is up sees it now.
func WitnessesOf(w *sim.World, source wire.MemberID, number uint64) (witnesses []wire.MemberID) {
	for _, member := range w.Correct() {
		if e := w.Engine(member); e != nil {
			for witness := range e.Beacon().Committee(source, number).W.All() {
				witnesses = append(witnesses, wire.MemberID(witness))
			}
			break
		}
	}
	return witnesses
}

// DoubleSpend has faulty witnesses validate two values of a faulty source.
func DoubleSpend(w *sim.World, witnesses []wire.MemberID, source wire.MemberID, number uint64) {
	gang{w, witnesses}.doubleSpend(source, number, wire.KindValidate)
}

// ShowHeaders starts the instance that DoubleSpend ends, without giving out a body.
func ShowHeaders(w *sim.World, source wire.MemberID, number uint64) {
	stories := gang{World: w}.stories(source, number)
	for _, to := range w.Correct() {
		w.Forge(source, to, wire.WithHeader(wire.KindHeader, stories[to%2].header), 0)
	}
}

func (g gang) stories(source wire.MemberID, number uint64) [2]value {
	header := wire.Header{Source: source, Number: number}
	return [...]value{g.sign(header, bodyOf("pay one"), nil), g.sign(header, bodyOf("pay another"), nil)}
}

func (g gang) doubleSpend(source wire.MemberID, number uint64, word wire.Kind) {
	silent(g)
	stories := g.stories(source, number)
	for _, to := range g.Correct() {
		g.notify(stories[to%2], to, 0)
		g.back(stories[to%2], to, word)
	}
}

// adaptive is the paper's slow adversary. It owns one source, marks the witnesses
// that it sees for that source's first instance, and has them one corruption time
// later. Then it tries a double spend.
func adaptive(w *sim.World) { stalk(w, w.Cluster().CorruptionTime) }

func stalk(w *sim.World, strikeAt time.Duration) {
	c := w.Cluster()
	budget := w.Spare()
	if budget <= 0 || c.Layout() == nil {
		return
	}
	owned := recruit(w, 1)
	silent(owned)
	source := owned.members[0]
	marked := slices.DeleteFunc(WitnessesOf(w, source, 1), w.Faulty)
	w.At(strikeAt, func() {
		if w.Cluster().Epoch > 0 {
			return // those witnesses were another epoch's
		}
		if len(w.Config().Changes) > 0 {
			budget = min(budget, w.Spare()+1)
		}
		DoubleSpend(w, append(corrupt(w, marked[:min(len(marked), budget-1)]).members, source), source, 1)
	})
}
