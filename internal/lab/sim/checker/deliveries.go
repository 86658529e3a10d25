package checker

import (
	"bytes"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// smallBody is the size up to which every member's stored copy is read back. Of
// a larger body only the first copy is: all members share its memory.
const smallBody = 4 << 10

// Instance is what correct members have done in one instance.
type Instance struct {
	// Messages is the size of its batch.
	Messages int
	// Recovered says that a correct member needed recovery for it.
	Recovered bool
	// Shorthanded says that a correct member's committee could not decide it
	// without the help of faulty members.
	Shorthanded bool

	digest  wire.Digest
	first   wire.MemberID
	firstAt time.Duration
	work    work
	// size is its delivered body's, useful what of that a member has cause to keep,
	// and largest the size of the largest body that was sent for it.
	size, useful, largest int
	deliveredBy           bitset.Set // nil until one has
	deliveries            int

	attempts []*attempt
	secret
}

// attempt is an instance in one epoch. If the cut drops it, the next starts afresh.
type attempt struct {
	epoch wire.Epoch
	ballots
	committees
}

func (in *Instance) attempt(epoch wire.Epoch) *attempt {
	for _, a := range in.attempts {
		if a.epoch == epoch {
			return a
		}
	}
	in.attempts = append(in.attempts, &attempt{epoch: epoch})
	return in.attempts[len(in.attempts)-1]
}

// stream is how far one source has got.
type stream struct {
	offered uint64 // messages
	signed  uint64 // instances
	// movedAt is when it last delivered a message of its own, or got one with none waiting.
	movedAt time.Duration
	// openAt is the same for its instances, empty ones included.
	openAt time.Duration
	// shown is the highest number of which a member has seen a header, and largest
	// the size of its largest body.
	shown   uint64
	largest int
	// disowned says that it has lost its disk with an instance of its own open.
	disowned bool
	// started counts the instances that some correct member has delivered, and
	// complete those that all have.
	started, complete uint64
	completeMessages  uint64
	// The goal is what must become complete.
	goalInstances, goalMessages uint64
}

// log is what one member has delivered.
type log struct {
	positions []archive.Position // by source
	cursor    uint64
	epoch     wire.Epoch
	// floor is the first epoch that it keeps, and consumed the last that its application has come to.
	floor, consumed wire.Epoch
	// maySkip says that a correct member had pruned its epoch when its floor rose.
	maySkip bool
	work    work
	// useful is the bytes that its deliveries justify on its disk.
	useful    int
	restarted bool
	// jumpedAt is when its clock was last set, even before the siege, or 0.
	jumpedAt time.Duration
}

// work counts instances and their bodies' bytes.
type work struct{ instances, bytes int }

func (w *work) add(more work) { w.instances, w.bytes = w.instances+more.instances, w.bytes+more.bytes }

// position is how far a member has delivered a source.
func (c *Checker) position(member, source wire.MemberID) archive.Position {
	if positions := c.logs[member].positions; positions != nil {
		return positions[source]
	}
	return archive.Position{}
}

func (c *Checker) instance(id ID) *Instance {
	in := c.instances[id]
	if in == nil {
		in = new(Instance)
		c.instances[id] = in
	}
	return in
}

// Offered notes that a source has been handed count more messages to broadcast.
func (c *Checker) Offered(source wire.MemberID, count int) {
	c.streams[source].movedAt = c.waitingSince(source)
	c.streams[source].offered += uint64(count)
}

// Delivered checks a delivery against the others, and against the member's disk.
func (c *Checker) Delivered(member wire.MemberID, d engine.Delivery, disk kv.Reader) {
	if c.Faulty(member) {
		return
	}
	if d.Epoch >= c.logs[member].floor {
		c.passFloor(member)
	}
	id := ID{d.Source, d.Number}
	in := c.instance(id)
	isFirst := in.deliveredBy == nil
	if isFirst {
		in.deliveredBy, in.digest, in.first, in.firstAt, in.Messages = bitset.New(len(c.logs)), d.Digest, member, c.now(), d.Count
		c.streams[d.Source].started = max(c.streams[d.Source].started, d.Number)
		c.noteForgery(in.attempt(d.Epoch), d)
	}
	if !in.deliveredBy.Add(int(member)) {
		c.Report(Integrity, member, id, "delivered %v twice", id)
		return
	}
	if d.Digest != in.digest && !c.Faulty(in.first) {
		c.Report(Consistency, member, id, "delivered %s as %v, where m%d delivered %s", Short(d.Digest), id, in.first, Short(in.digest))
	}
	c.checkOrder(member, id, d)
	c.checkEpoch(member, id, d)
	if in.size <= smallBody && d.Epoch >= c.logs[member].floor {
		in.size, in.useful = c.checkStored(member, id, d, disk)
	}
	c.logs[member].useful += in.useful + recordBytes
	if isFirst && !c.Faulty(d.Source) {
		in.work = work{1, in.size}
		c.work.add(in.work)
		if in.dealt {
			c.secrets++
		}
	}
	if c.logs[member].work.add(in.work); member == d.Source {
		if c.streams[member].openAt = c.now(); d.Count > 0 {
			c.streams[member].movedAt = c.now()
		}
	}
	in.Recovered = in.Recovered || d.Path == protocol.Recovered
	if in.deliveries++; in.deliveries >= c.cluster.Size()-c.faults {
		c.advance(d.Source)
	}
}

func (c *Checker) checkOrder(member wire.MemberID, id ID, d engine.Delivery) {
	l := &c.logs[member]
	if l.positions == nil {
		l.positions = make([]archive.Position, len(c.logs))
	}
	at := &l.positions[d.Source]
	l.cursor += uint64(d.Count)
	switch {
	case d.Number != at.Instances+1:
		c.Report(Order, member, id, "delivered %v after instance %d of that source", id, at.Instances)
	case d.FirstSeq != at.Messages+1:
		c.Report(Order, member, id, "numbered the messages of %v from %d, not from %d", id, d.FirstSeq, at.Messages+1)
	case d.Cursor != l.cursor:
		c.Report(Order, member, id, "gave %v cursor %d, not %d", id, d.Cursor, l.cursor)
	}
	at.Instances, at.Messages = d.Number, at.Messages+uint64(d.Count)
}

// checkStored reads a delivery back as a user would, and returns its size. The
// notes of a faulty source are not useful.
func (c *Checker) checkStored(member wire.MemberID, id ID, d engine.Delivery, disk kv.Reader) (size, useful int) {
	entry, found, err := archive.Instance(disk, d.Source, d.Number)
	if err != nil || !found || entry.Digest != d.Digest {
		c.Report(Integrity, member, id, "delivered %v, but its log on disk does not say so", id)
		return 0, 0
	}
	body, err := archive.Body(disk, entry.Header, entry.Digest)
	if err != nil {
		c.Report(Integrity, member, id, "delivered %v, but cannot read it back: %v", id, err)
		return 0, 0
	}
	seq := d.FirstSeq
	for _, data := range wire.Messages(body) {
		if c.answersFor(d.Source) && (seq > c.streams[d.Source].offered || !bytes.Equal(data, c.message(d.Source, seq))) {
			c.Report(Integrity, member, id, "delivered in %v a message %d that m%d never sent", id, seq, d.Source)
		}
		seq, useful = seq+1, useful+len(data)
	}
	if stored := int(seq - d.FirstSeq); stored != d.Count {
		c.Report(Integrity, member, id, "counts %d messages in %v, which holds %d", d.Count, id, stored)
	}
	if !c.Faulty(d.Source) {
		useful = len(body)
	}
	return len(body), useful
}

// Answered checks that a member names only deliveries that a power cut would leave it.
func (c *Checker) Answered(member wire.MemberID, m *wire.Message, durable kv.Reader) {
	if m.Kind != wire.KindDigests || len(m.Digests) == 0 {
		return
	}
	id := ID{m.Source, m.Number + uint64(len(m.Digests)) - 1}
	if _, found, _ := archive.Instance(durable, id.Source, id.Number); !found && !archive.IsPruned(durable, id.Source, id.Number) {
		c.Report(Durability, member, id, "vouched for %v before its delivery was on disk", id)
	}
}

// advance moves past a source's instances that every correct member has delivered.
func (c *Checker) advance(source wire.MemberID) {
	for st := &c.streams[source]; st.complete < st.started; st.complete++ {
		id := ID{source, st.complete + 1}
		if _, lacking := c.laggard(id); lacking {
			return
		}
		st.completeMessages += uint64(c.instances[id].Messages)
		c.completed++
	}
}

// laggard finds a correct member that has not delivered an instance.
func (c *Checker) laggard(id ID) (wire.MemberID, bool) {
	deliveredBy := c.instance(id).deliveredBy
	for _, member := range c.cluster.Roll() {
		if !deliveredBy.Has(int(member)) && !c.Faulty(member) {
			return member, true
		}
	}
	return 0, false
}

// Completed counts the instances that every correct member has delivered.
func (c *Checker) Completed() int { return c.completed }

// Complete lists a source's instances that every correct member has delivered.
func (c *Checker) Complete(source wire.MemberID) []*Instance {
	complete := make([]*Instance, c.streams[source].complete)
	for i := range complete {
		complete[i] = c.instances[ID{source, uint64(i + 1)}]
	}
	return complete
}

// SetGoal demands that every correct member deliver all that correct sources
// have been offered so far, and all that any correct member has delivered.
func (c *Checker) SetGoal() {
	for i := range c.streams {
		st := &c.streams[i]
		st.goalInstances, st.goalMessages = st.started, st.offered
	}
}

// Missing is how far the run is from its goal, in instances, messages and epochs.
func (c *Checker) Missing() (missing uint64) {
	for source := range c.streams {
		instances, messages := c.missing(wire.MemberID(source))
		missing += instances + messages
	}
	return missing + c.missingEpochs()
}

func (c *Checker) missing(source wire.MemberID) (instances, messages uint64) {
	st := &c.streams[source]
	if c.answersFor(source) && c.serves(source) {
		messages = st.goalMessages - min(st.goalMessages, st.completeMessages)
	}
	return st.goalInstances - min(st.goalInstances, st.complete), messages
}

// GiveUp reports what is still missing, once it is clear that it will not come.
func (c *Checker) GiveUp() {
	for source := range wire.MemberID(len(c.streams)) {
		id := ID{source, c.streams[source].complete + 1}
		member, _ := c.laggard(id)
		switch instances, messages := c.missing(source); {
		case instances+messages == 0:
		case id.Number <= c.streams[source].started:
			c.Report(Totality, member, id, "never delivered %v, which m%d delivered", id, c.instances[id].first)
		default:
			c.Report(Validity, source, id, "has %d messages that nobody delivered, from %v on", messages, id)
		}
	}
}
