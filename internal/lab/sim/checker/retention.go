package checker

import (
	"fmt"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// The properties of retention.
const (
	Snapshot Property = "snapshot" // all members' snapshots of a cut are equal, and only such are loaded
	Pruning  Property = "pruning"  // only what a snapshot covers is dropped, and only what is dropped is skipped
)

type retention struct {
	// labels holds the first that a sound member has signed, by name and epoch.
	labels map[snapshot.Label]snapshot.Label
	// highestFloor is that of any correct member.
	highestFloor wire.Epoch
	jumps        int
}

// Jumps counts the snapshots that correct members have started from.
func (c *Checker) Jumps() int { return c.jumps }

func (c *Checker) checkVoucher(member wire.MemberID, m *wire.Message) {
	decoded, _ := snapshot.Decode(m.Body)
	voucher, is := decoded.(*snapshot.Voucher)
	if !is {
		return
	}
	label := voucher.Label
	cut := snapshot.Label{Name: label.Name, Epoch: label.Epoch}
	if first, signed := c.labels[cut]; signed && first != label {
		c.Report(Snapshot, member, ID{}, "has %s, of %d bytes, as the part %q of epoch %d, where another has %s, of %d", Short(label.Hash), label.Size, label.Name, label.Epoch, Short(first.Hash), first.Size)
	}
	if c.labels == nil {
		c.labels = make(map[snapshot.Label]snapshot.Label)
	}
	c.labels[cut] = label
}

// Consumed notes the last cut that a member's application has passed.
func (c *Checker) Consumed(member wire.MemberID, epoch wire.Epoch) {
	c.logs[member].consumed = max(c.logs[member].consumed, epoch)
}

// Pruned takes a member's durable floor, before its step's deliveries.
func (c *Checker) Pruned(member wire.MemberID, known *engine.Membership, durable kv.Reader) {
	l, floor := &c.logs[member], known.Floor.Epoch
	if floor <= l.floor {
		return
	}
	following := l.consumed >= l.floor // otherwise it is about to load a later state
	l.floor = floor
	if messages := c.messagesBefore(floor); known.Floor.Messages != messages && floor <= l.epoch {
		c.Report(Pruning, member, ID{}, "says that it has pruned %d messages, and the cut holds %d", known.Floor.Messages, messages)
	}
	shelf := snapshot.OpenShelf(kv.NewJournal(durable))
	// A change may take signers from a snapshot while it is being fetched.
	least := c.cluster.Faults
	for epoch := range c.chain.All() {
		least = min(least, epoch.Faults)
	}
	if shelf.Newest(snapshot.Core, func(p *snapshot.Part) bool {
		return p.Whole && p.Epoch >= floor && (len(p.Signatures) > least || floor > l.epoch)
	}) == nil {
		c.Report(Pruning, member, ID{}, "has pruned up to epoch %d, and holds no vouched snapshot to go on from", floor)
	}
	if floor <= l.epoch && len(shelf.Applications) > 0 && following && floor > l.consumed && c.Sound(member) {
		c.Report(Pruning, member, ID{}, "has pruned up to epoch %d, and its application is at epoch %d", floor, l.consumed)
	}
	l.maySkip, c.highestFloor = c.highestFloor > l.epoch, max(c.highestFloor, floor)
}

func (c *Checker) messagesBefore(epoch wire.Epoch) (messages uint64) {
	for source, end := range c.chain.Ending(epoch - 1).Cut {
		for id := (ID{wire.MemberID(source), 1}); id.Number <= end.Length; id.Number++ {
			messages += uint64(c.instance(id).Messages)
		}
	}
	return messages
}

// passFloor counts what lies below the floor that a member has announced as delivered.
// Anything else that it skips breaks the order.
func (c *Checker) passFloor(member wire.MemberID) {
	l := &c.logs[member]
	if l.floor <= l.epoch {
		return
	}
	if l.positions == nil {
		l.positions = make([]archive.Position, len(c.logs))
	}
	skipped := false
	for source, end := range c.chain.Ending(l.floor - 1).Cut {
		for at := &l.positions[source]; at.Instances < end.Length; at.Instances++ {
			id := ID{wire.MemberID(source), at.Instances + 1}
			in := c.instance(id)
			if in.deliveredBy == nil {
				c.Report(Snapshot, member, id, "has jumped over %v, which no correct member has delivered", id)
				in.deliveredBy = bitset.New(len(c.logs))
			}
			in.deliveredBy.Add(int(member))
			in.deliveries, at.Messages, l.cursor = in.deliveries+1, at.Messages+uint64(in.Messages), l.cursor+uint64(in.Messages)
			l.work.add(in.work)
			skipped = true
		}
		c.advance(wire.MemberID(source))
	}
	if skipped {
		if c.jumps++; !l.maySkip {
			c.Report(Pruning, member, ID{}, "has skipped epoch %d, which every correct member still had", l.epoch)
		}
	}
	l.epoch = l.floor
	c.completed++
}

// Excess says what a disk holds that retention should have taken, or is empty.
func (c *Checker) Excess(member wire.MemberID, known *engine.Membership, durable kv.Reader) string {
	if known.Current == nil || known.Current.Epoch != c.cluster.Epoch {
		return "it is not in the latest epoch"
	}
	var logged, bodies, later, certificates, changes int
	var oldest []uint64
	for source := range wire.MemberID(c.cluster.Slots()) {
		edge, _ := archive.SourceFloor(durable, source) // memory cannot fail
		oldest = append(oldest, edge.Length)
		if known.Floor.Epoch == c.cluster.Epoch {
			continue
		}
		for id := (ID{source, c.chain.Ending(known.Floor.Epoch).Cut.Length(source) + 1}); id.Number <= c.position(member, source).Instances; id.Number++ {
			if c.chain.EpochOf(source, id.Number).Retains() {
				later += c.instance(id).size + leastRecordBytes
			}
		}
	}
	_ = durable.Scan(nil, nil, func(key, _ []byte) bool {
		switch key[0] {
		case 'e':
			certificates++
		case 'i', 'b':
			if request, _ := archive.AskFor(slices.Concat([]byte{'b'}, key[1:11], make([]byte, len(wire.Digest{})))); request.Number <= oldest[request.Source] {
				bodies++
			}
		case 'l':
			logged++
		}
		return true
	})
	for epoch := range c.chain.All() {
		if epoch.Epoch > 0 && (epoch.BaseID() == epoch.EpochID() || epoch.Epoch >= known.Floor.Epoch) {
			changes++
		}
	}
	switch limit := c.cluster.RetainBytes; {
	case bodies > 0 || uint64(logged) > c.logs[member].cursor-known.Floor.Messages:
		return fmt.Sprintf("it keeps records from before epoch %d", known.Floor.Epoch)
	case certificates > changes:
		return fmt.Sprintf("it keeps %d certificates, and needs %d", certificates, changes)
	case limit > 0 && uint64(later) > 2*limit:
		return fmt.Sprintf("it keeps epoch %d, though %d bytes have followed it", known.Floor.Epoch, later)
	}
	return ""
}

// leastRecordBytes is what an instance takes on disk beside its body.
const leastRecordBytes = 128
