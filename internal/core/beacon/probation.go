package beacon

import (
	"encoding/binary"
	"maps"
	"math"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// probation keeps new keys out of committees where k ≤ f. Whoever brings one in knows
// where its walk stands, so it must first be moved by secrets issued since.
type probation struct {
	// since counts the steps of the secrets from an epoch on, for each epoch whose
	// new keys still wait.
	since map[wire.Epoch]*tally
	// tooFew says that the others are too few for the risk that was accepted.
	tooFew bool
}

func (b *Beacon) restoreProbation() {
	b.probation.since = map[wire.Epoch]*tally{}
	b.scan(probationTable, nil, func(key, value []byte) bool {
		steps, intact := b.decodeTally(value)
		if !intact || len(key) != len(epochKey(probationTable, 0)) {
			b.damaged("the newcomers' steps")
			return false
		}
		b.probation.since[binary.BigEndian.Uint32(key[2:])] = &steps
		return true
	})
	b.choosePool()
}

// beginProbation starts the count for the present epoch's new keys. A new walk needs
// none: nobody is believed until it has mixed.
func (b *Beacon) beginProbation() {
	epoch := b.Cluster.Epoch
	if b.walk.since < epoch && slices.ContainsFunc(b.Cluster.Members, func(m cluster.Member) bool { return m.Keyed == epoch }) {
		b.probation.since[epoch] = new(tally)
		b.Journal.Set(epochKey(probationTable, epoch), nil)
	}
	b.choosePool()
}

func (b *Beacon) endProbation(epoch wire.Epoch) {
	delete(b.probation.since, epoch)
	b.Journal.Delete(epochKey(probationTable, epoch))
}

func (b *Beacon) countProbation(source wire.MemberID, dealtIn wire.Epoch) {
	for _, epoch := range slices.Sorted(maps.Keys(b.probation.since)) {
		steps := b.probation.since[epoch]
		if epoch > dealtIn {
			return
		}
		if steps.add(source); !steps.reaches(b.walk.mixing, b.Cluster) {
			b.Journal.Set(epochKey(probationTable, epoch), steps.encode())
			continue
		}
		b.endProbation(epoch)
		b.choosePool()
	}
}

func (b *Beacon) choosePool() {
	c, layout := b.Cluster, b.walk.oracle.Layout()
	if !layout.Suits(c.Slots(), c.Witnesses) {
		layout = c.Layout() // checkpoints keep the old one, with the start points that it has drawn
	}
	pool := bitset.New(c.Slots())
	for _, id := range c.Roll() {
		if !c.Corruptible() || b.probation.since[c.Members[id].Keyed] == nil {
			pool.Add(int(id))
		}
	}
	size := pool.Count()
	if b.probation.tooFew = size < c.Size() && !b.bears(size); size == c.Slots() {
		pool = nil
	}
	b.walk.oracle.Adopt(layout, pool)
}

// bears reports whether committees from a pool of this size risk no more than was
// accepted: for this epoch, or for the last one before the newcomers.
func (b *Beacon) bears(pool int) bool {
	return Bears(b.Chain.Around(slices.Min(slices.Collect(maps.Keys(b.probation.since)))-1), b.Cluster, pool)
}

// Bears is that rule for any two epochs, of which the earlier may be nil.
func Bears(before, after *cluster.Cluster, pool int) bool {
	accepted := max(cluster.AcceptedRisk, chanceOfCapture(after.Params, after.Size()))
	if before != nil {
		accepted = max(accepted, chanceOfCapture(before.Params, before.Size()))
	}
	return pool >= after.Witnesses.V && chanceOfCapture(after.Params, pool) <= accepted
}

// Veterans counts the members that a change leaves with their keys, and so off probation.
func Veterans(before, after *cluster.Cluster) (count int) {
	for _, id := range before.Roll() {
		if after.Holds(id, before.Members[id].Key) {
			count++
		}
	}
	return count
}

// chanceOfCapture is the risk that comes of the committees' sizes alone. It is not
// capped at 1, so that two weak plans can be compared.
func chanceOfCapture(p cluster.Params, members int) float64 {
	rating, err := p.Rate(members)
	if err != nil {
		return math.Inf(1)
	}
	return rating.Unsafe * float64(p.Witnesses.Lanes) * (1 + rating.Steps/float64(max(p.Witnesses.Histories, 1)))
}
