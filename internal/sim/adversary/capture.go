package adversary

import (
	"slices"

	"github.com/witnesscast/witnesscast/internal/sim"
	"github.com/witnesscast/witnesscast/internal/wire"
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

func (g gang) doubleSpend(source wire.MemberID, number uint64, word wire.Kind) {
	silent(g)
	header := wire.Header{Source: source, Number: number}
	stories := [...]value{g.sign(header, bodyOf("pay one"), nil), g.sign(header, bodyOf("pay another"), nil)}
	for i, to := range g.Correct() {
		g.notify(stories[i%2], to, 0)
		g.back(stories[i%2], to, word)
	}
}

// adaptive is the paper's slow adversary. It owns one source, marks the witnesses
// that it sees for that source's first instance, and has them one corruption time
// later. Then it tries a double spend.
func adaptive(w *sim.World) {
	c := w.Cluster()
	if budget := c.Faults - (c.Size() - len(w.Correct())); budget > 0 && c.Layout() != nil {
		Stalk(w, recruit(w, 1).members[0], budget-1, nil)
	}
}

// Stalk marks up to budget witnesses of a faulty source's first instance, and
// strikes one corruption time later. It tells struck, if set, whom it then holds.
func Stalk(w *sim.World, source wire.MemberID, budget int, struck func(held []wire.MemberID)) {
	w.Silence(source)
	marked := slices.DeleteFunc(WitnessesOf(w, source, 1), w.Faulty)
	marked = marked[:min(len(marked), budget)]
	w.At(w.Now()+w.Cluster().CorruptionTime, func() {
		held := append(corrupt(w, marked).members, source)
		if struck != nil {
			struck(held)
		}
		DoubleSpend(w, held, source, 1)
	})
}
