package beacon

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/evidence"
	"github.com/witnesscast/witnesscast/internal/core/sharing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// The walk and the pending secrets outlive an epoch, so that whoever shapes a change
// or a cut has no seed to choose. A secret is checked by its own epoch's keys, n and
// f, and moves that epoch's members.
//
// One that the members may be unable to open would be its source's to give or keep.
// So a cut voids it: it is settled, never steps, and convicts nobody. Sources can
// choose which of theirs to reveal before the cut, so unless the secret is too young
// for that to matter, the walk must then mix anew.

// epochOf is the epoch that delivers a secret.
func (b *Beacon) epochOf(id secretID) *cluster.Cluster {
	if d, found := b.prunedDealing(id); found {
		return b.Chain.Stamped(d.epoch)
	}
	return b.Chain.EpochOf(id.source, id.number)
}

func (b *Beacon) verifierOf(epoch *cluster.Cluster) sharing.Verifier {
	if b.Proofs != nil && epoch.Epoch == 0 {
		return b.Proofs
	}
	return sharing.NewVerifier(epoch)
}

// isKeyed reports whether a secret is opened by its key, and not by a bare proof.
func (b *Beacon) isKeyed(id secretID) bool { return b.epochOf(id).Dealing == cluster.KeyDealing }

// Unsettles says why a change makes views stale until the walk has mixed, or is empty.
func Unsettles(before, after *cluster.Cluster) string {
	switch {
	case after.Protocol != cluster.WBB:
		return ""
	case !sameWalk(before, after):
		return "it starts a new walk"
	case before.Dealing != after.Dealing:
		return "it changes how secrets are opened"
	case after.Faults > before.Faults:
		return "it raises the faults"
	case voids(before, after):
		return "too few holders of the pending secrets stay"
	}
	return ""
}

func sameWalk(before, after *cluster.Cluster) bool {
	a, b := before.Witnesses, after.Witnesses
	return before.Protocol == after.Protocol && a.Dims == b.Dims && a.Side == b.Side && a.Histories == b.Histories
}

// voids reports whether a later epoch cannot be relied on to open an earlier one's secrets.
func voids(dealt, later *cluster.Cluster) bool {
	holders := dealt.Quorum() - max(dealt.Faults, later.Faults)
	for _, id := range dealt.Roll() {
		if !later.Holds(id, dealt.Members[id].Key) {
			holders--
		}
	}
	return holders <= dealt.Faults || !sameWalk(dealt, later) || dealt.Dealing != later.Dealing
}

// isVoid reports whether some cut has voided an epoch's unsettled secrets. There may
// be very many, so their records are left as they are.
func (b *Beacon) isVoid(dealt *cluster.Cluster) bool {
	if dealt.BaseID() == b.Cluster.BaseID() {
		return false
	}
	void, known := b.void[dealt.BaseID()]
	if known {
		return void
	}
	for later := range b.Chain.All() {
		void = void || (later.Epoch > dealt.Epoch && later.BaseID() == later.EpochID() && voids(dealt, later))
	}
	b.void[dealt.BaseID()] = void
	return void
}

// Switch enters the chain's latest epoch, once the whole cut is delivered. unsent
// holds the notes of this member's instances that the cut has dropped.
func (b *Beacon) Switch(chain *cluster.Chain, unsent [][]byte) {
	before := b.Cluster
	b.Chain, b.Cluster, b.keeps, b.capture = chain, chain.Latest(), b.keeps || chain.Latest().Retains(), nil
	if b.Cluster.BaseID() != before.BaseID() {
		b.takeChange(before)
	}
	if b.rotates() {
		b.voidDoubtfulEnds(chain.Ending(before.Epoch).Cut)
	}
	for _, note := range unsent {
		b.publishAgain(note)
	}
}

func (b *Beacon) takeChange(before *cluster.Cluster) {
	clear(b.void)
	b.debts = nil
	b.pardonNewKeys()
	if before.Protocol == cluster.WBB && !b.rotates() {
		b.stopRotating()
	}
	if !b.rotates() {
		return
	}
	if !sameWalk(before, b.Cluster) {
		b.restartWalk()
	}
	if before.Protocol != cluster.WBB {
		b.restoreSecrets()
	}
	b.setAges()
	b.scheduleSecret()
	if voided := b.settleVoid(); voided || Unsettles(before, b.Cluster) != "" {
		b.mixAnew()
	}
	b.beginProbation()
	b.saveWalk()
	b.dating.round, b.dating.retryAt = nil, never
	if b.calendar.sure {
		b.askDates()
	}
	b.beginCheck()
}

func (b *Beacon) stopRotating() {
	b.source, b.reveals, b.dating = source{nextSecret: never, debt: b.source.debt}, reveals{nextSend: never}, dating{retryAt: never}
	b.level, b.queue, b.unsettled = level{nextAt: never}, queue{}, unsettled{}
	b.turns = slices.DeleteFunc(b.turns, func(t turn) bool { return t.note[0] != evidenceKind })
}

// countHidden keeps the number of an epoch's unsettled secrets.
func (b *Beacon) countHidden(id secretID, change int64) {
	key := epochKey(hiddenTable, b.epochOf(id).Epoch)
	stored, _ := b.Journal.Get(key)
	if count, _ := binary.Varint(stored); count+change > 0 {
		b.Journal.Set(key, binary.AppendVarint(nil, count+change))
	} else if stored != nil {
		b.Journal.Delete(key)
	}
}

// settleVoid takes the void secrets off the lists of the unsettled, and reports whether
// there were any. Several small changes can void what no single one does.
func (b *Beacon) settleVoid() (voided bool) {
	for _, key := range b.firstKeys(hiddenTable, nil, math.MaxInt) {
		if dealt := b.Chain.Around(binary.BigEndian.Uint32(key[len(key)-4:])); dealt == nil || b.isVoid(dealt) {
			b.Journal.Delete(key)
			voided = true
		}
	}
	b.scan(unsettledTable, nil, func(key, _ []byte) bool {
		if id := idIn(key); b.isVoid(b.epochOf(id)) {
			s := b.load(id)
			b.settle(id, &s, isBad)
			b.save(id, s)
		}
		return true
	})
	return voided
}

// voidDoubtfulEnds voids the secrets of instances that the cut has kept, but that no
// correct member need have delivered. Those may have too few holders.
func (b *Beacon) voidDoubtfulEnds(cut cluster.Cut) {
	for source, ending := range cut {
		for number := ending.Firm + 1; number <= ending.Length; number++ {
			id := secretID{wire.MemberID(source), number}
			s := b.load(id)
			if !s.is(isDelivered) || s.is(isSettled) {
				continue
			}
			if b.today()-b.earliestBirth(id, s) > b.levelLife() {
				b.mixAnew()
				b.saveWalk()
			}
			b.settle(id, &s, isBad)
			b.save(id, s)
		}
	}
}

// earliestBirth takes an undated secret to be as old as dating could make it, wherever
// its step could seat a committee.
func (b *Beacon) earliestBirth(id secretID, s secret) instant {
	switch _, undated := b.Journal.Get(id.key(undatedTable)); {
	case !undated:
		return s.born
	case b.Cluster.Corruptible():
		return max(b.level.complete, instantOf(b.Cluster.Created))
	}
	return b.today()
}

func (b *Beacon) publishAgain(note []byte) {
	if note[0] == evidenceKind {
		if e, err := evidence.Decode(note[1:]); err == nil && b.isAgainstPresentKey(e) {
			b.spread(e)
		}
		return
	}
	switch id := idIn(note[:1+idBytes]); {
	case !b.rotates() || b.load(id).is(isSettled):
	case note[0] == voucherKind:
		b.vouch(id)
	default:
		b.awaitTurn(turn{subject: id, note: bytes.Clone(note)}, 0)
	}
}

// pardonNewKeys lets a member with a new key start clean. Evidence is against a key.
func (b *Beacon) pardonNewKeys() {
	b.convicts = append(b.convicts, make(bitset.Set, bitset.Words(b.Cluster.Slots())-len(b.convicts))...)
	for _, id := range members(b.convicts) {
		if !b.Cluster.Active(id) || b.Cluster.Members[id].Keyed == b.Cluster.Epoch {
			b.convicts.Remove(int(id))
			b.cancelTurn(secretID{source: id})
			b.Journal.Delete(secretID{source: id}.key(unspreadTable))
		}
	}
}
