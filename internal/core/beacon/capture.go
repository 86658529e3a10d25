package beacon

import (
	"bytes"
	"encoding/binary"
	"math"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

// The beacon's part of a snapshot is a function of the cut. So it leaves out dates,
// ages and shares, which are each member's own, and headers' signatures, of which a
// source can give each member another. It is a run of these items, ending with the walk.
const (
	// stampItem is the epoch of the hidden secrets that follow.
	stampItem = iota + 1
	// hiddenItem is a secret that is not settled: its header, claimants and vouchers.
	hiddenItem
	// recentItem is one of a source's last opened secrets, whose step may not be due.
	recentItem
	// walkItem has every opened secret applied.
	walkItem
)

// dealing is what an unsettled secret needs of the log.
type dealing struct {
	epoch  cluster.Stamp
	header *wire.Header
}

func (b *Beacon) putDealing(id secretID, d dealing) {
	b.Journal.Set(id.key(dealtTable), d.header.Append(d.epoch.Append(nil)))
}

func (b *Beacon) findDealing(id secretID) (_ dealing, found bool) {
	encoded, found := b.Journal.Get(id.key(dealtTable))
	if !found {
		return dealing{}, false
	}
	d := wire.NewDecoder(encoded)
	dealt := dealing{cluster.ReadStamp(d), d.Header()}
	if d.Finish() != nil || dealt.header.Commitment == nil || b.Chain.Around(dealt.epoch.Epoch) == nil {
		b.damaged("a secret's header")
		return dealing{}, false
	}
	return dealt, true
}

// prunedDealing finds nothing for a secret whose instance is still in the log.
func (b *Beacon) prunedDealing(id secretID) (_ dealing, found bool) {
	if id.number > b.Log.Pruned(id.source) {
		return dealing{}, false
	}
	return b.findDealing(id)
}

// isSigned is false for a header from a snapshot, which can be no evidence.
func isSigned(h *wire.Header) bool { return h.Signature != [len(h.Signature)]byte{} }

// Capture reads the beacon as it stood at a cut, a little at a time, while it goes on.
// There may be a million secrets. On its way it copies the headers that must outlast
// the log, and drops the records that nobody needs any more.
type Capture struct {
	beacon *Beacon
	// walk is nil under Bracha's protocol.
	walk *witness.Oracle
	// done is the key of the last record that was read. before holds the later ones
	// that have changed since the cut, as they were: nil if there was none.
	done   []byte
	before map[secretID][]byte

	stamp cluster.Stamp
	// recent holds the last opened secrets of one source, up to mostRecent.
	recent     []opened
	mostRecent int
}

type opened struct {
	id     secretID
	output identity.Output
	isDue  bool
}

// BeginCapture belongs right after Switch, which ends any earlier capture.
func (b *Beacon) BeginCapture() *Capture {
	b.dropEarlyNotes()
	b.capture = &Capture{beacon: b, before: make(map[secretID][]byte)}
	if b.rotates() {
		b.capture.walk, b.capture.mostRecent = b.Walk(), b.mostRecent()
	}
	return b.capture
}

// dropEarlyNotes forgets what was said of instances past the cut. A correct member
// speaks only of those that it has delivered, and all of those are in the cut.
func (b *Beacon) dropEarlyNotes() {
	b.dropRange(table(claimsTable), kv.PrefixEnd(table(claimsTable)))
	for source := range wire.MemberID(b.Cluster.Slots()) {
		b.dropRange(secretID{source, b.Log.Delivered(source) + 1}.key(secretTable), secretID{source: source + 1}.key(secretTable))
	}
}

func (b *Beacon) dropRange(from, to []byte) {
	b.Journal.Scan(from, to, func(_, _ []byte) bool {
		b.Journal.DeleteRange(from, to)
		return false
	})
}

// mostRecent is a little over what one source opens between a reveal and its step,
// while f others are down. It never grows, as members have dropped the rest by then.
func (b *Beacon) mostRecent() int {
	most := uint64(math.MaxInt32)
	for c := range b.Chain.All() {
		if c.Epoch >= b.walk.since && (c.Retains() || c.Epoch == b.walk.since) {
			most = min(most, 8+c.RevealDelay/8*5/uint64(c.Size()-2*c.Faults))
		}
	}
	return int(most)
}

func (c *Capture) preserve(id secretID) {
	key := id.key(secretTable)
	if _, held := c.before[id]; !held && bytes.Compare(key, c.done) > 0 {
		c.before[id], _ = c.beacon.Journal.Get(key)
	}
}

// Next appends what up to limit records give to dst, and reports whether that is all.
func (c *Capture) Next(dst []byte, limit int) (_ []byte, complete bool) {
	b := c.beacon
	var ids []secretID
	var records [][]byte
	b.scan(secretTable, c.done, func(key, value []byte) bool {
		ids, records = append(ids, idIn(key)), append(records, bytes.Clone(value))
		return len(ids) < limit
	})
	for i, id := range ids {
		if before, changed := c.before[id]; changed {
			records[i] = before
			delete(c.before, id)
		}
		c.done = id.key(secretTable)
		dst = c.take(dst, id, b.read(id, records[i]))
	}
	if len(ids) == limit {
		return dst, false
	}
	b.capture = nil
	return c.appendWalk(c.appendRecent(dst)), true
}

func (c *Capture) take(dst []byte, id secretID, s secret) []byte {
	b := c.beacon
	if len(c.recent) > 0 && c.recent[0].id.source != id.source {
		dst = c.appendRecent(dst)
	}
	if s.is(isDelivered) && !s.is(isSettled) {
		return c.appendHidden(dst, id, s)
	}
	dealtIn := b.Chain.EpochOf(id.source, id.number)
	steps := c.walk != nil && s.is(isDelivered) && s.is(isOpened) && dealtIn.Epoch >= b.walk.since
	if steps && !s.is(isDue) {
		c.walk.StepSome(historyOf(id, dealtIn), s.output, dealtIn.Slots())
	}
	if !steps || !s.is(isKept) {
		c.forget(id, s.is(isDue) || !s.is(isDelivered))
	} else if c.recent = append(c.recent, opened{id, s.output, s.is(isDue)}); len(c.recent) > c.mostRecent {
		c.forget(c.recent[0].id, c.recent[0].isDue)
		c.recent = c.recent[1:]
	}
	return dst
}

// forget drops a secret that no snapshot will name again, if it is spent and pruned.
func (c *Capture) forget(id secretID, spent bool) {
	if b := c.beacon; spent && id.number <= b.Log.Pruned(id.source) {
		b.Journal.Delete(id.key(secretTable))
		b.Journal.Delete(id.key(dealtTable))
	}
}

func (c *Capture) appendHidden(dst []byte, id secretID, s secret) []byte {
	b := c.beacon
	d, copied := b.findDealing(id)
	if !copied {
		d.epoch = b.epochOf(id).Stamp()
		d.header, _ = b.headerOf(id)
		b.putDealing(id, d)
	}
	if d.epoch != c.stamp {
		dst, c.stamp = d.epoch.Append(append(dst, stampItem)), d.epoch
	}
	dst = append(id.append(append(dst, hiddenItem)), d.header.BodyHash[:]...)
	dst = append(append(dst, d.header.Commitment.Sealed[:]...), d.header.Commitment.Root[:]...)
	return appendMembers(appendMembers(dst, s.claimants), s.vouchers)
}

func appendMembers(dst []byte, set bitset.Set) []byte {
	dst = binary.AppendUvarint(dst, uint64(set.Count()))
	for member := range set.All() {
		dst = binary.AppendUvarint(dst, uint64(member))
	}
	return dst
}

func (c *Capture) appendRecent(dst []byte) []byte {
	for _, r := range c.recent {
		dst = append(r.id.append(append(dst, recentItem)), r.output[:]...)
	}
	c.recent = nil
	return dst
}

func (c *Capture) appendWalk(dst []byte) []byte {
	if c.walk == nil {
		return dst
	}
	since := c.beacon.walk.since
	if since > 0 {
		c.walk.ForgetCount() // members had got unequally far in the walk before
	}
	walks, err := c.walk.MarshalBinary()
	c.beacon.Journal.Fail(err)
	return append(binary.AppendUvarint(append(dst, walkItem), uint64(since)), walks...)
}
