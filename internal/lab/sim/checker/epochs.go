package checker

import (
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/closing"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// epochs is the one history of changes that all correct members must share.
type epochs struct {
	chain *cluster.Chain
	// planned holds the first epoch, and each that operators have signed for. The
	// fault bound must hold in all of them, for the whole run.
	planned []*cluster.Cluster
	// awaited counts the changes that have yet to be certified.
	awaited int
	// closingWords holds what each member has said once and for all about an epoch's end.
	closingWords map[closingWord]wire.Digest
}

type closingWord struct {
	member wire.MemberID
	epoch  wire.Epoch
	kind   string
	round  uint32
}

const statementWord = "statement"

// Awaits says how many more changes must complete.
func (c *Checker) Awaits(changes int) { c.awaited, c.completed = changes, c.completed+1 }

// Plan reports whether an epoch would bear its unsound members, and if so counts on it.
func (c *Checker) Plan(next *cluster.Cluster) bool {
	if c.spareIn(next) < 0 {
		return false
	}
	c.planned = append(c.planned, next)
	return true
}

func (c *Checker) spareIn(epoch *cluster.Cluster) int {
	spare := epoch.Faults
	for member := range c.unsound.All() {
		if epoch.Active(wire.MemberID(member)) {
			spare--
		}
	}
	return spare
}

// Spare is how many more members may be corrupted, or lose their disks.
func (c *Checker) Spare() int {
	spare := len(c.logs)
	for _, epoch := range c.planned {
		spare = min(spare, c.spareIn(epoch))
	}
	return spare
}

// Bears is Spare for one member, which may not be in every epoch.
func (c *Checker) Bears(member wire.MemberID) bool {
	return !slices.ContainsFunc(c.planned, func(epoch *cluster.Cluster) bool { return epoch.Active(member) && c.spareIn(epoch) <= 0 })
}

// Sound reports whether a member is correct, and has never lost what it stored.
func (c *Checker) Sound(member wire.MemberID) bool { return !c.unsound.Has(int(member)) }

// serves reports whether a member is correct, and in the latest epoch. Only those
// must deliver everything.
func (c *Checker) serves(member wire.MemberID) bool {
	return c.cluster.Active(member) && !c.Faulty(member)
}

// OwnMessages is how many of its own a member has delivered.
func (c *Checker) OwnMessages(member wire.MemberID) int {
	return int(c.position(member, member).Messages)
}

// Learned checks the certificates that a member has stored.
func (c *Checker) Learned(member wire.MemberID, chain *cluster.Chain) {
	shared := min(chain.Latest().Epoch, c.cluster.Epoch)
	shared = chain.Around(shared).Epoch
	if ours, theirs := c.chain.At(shared).EpochID(), chain.At(shared).EpochID(); ours != theirs {
		c.Report(Agreement, member, ID{}, "has %s as epoch %d, where another has %s", Short(theirs), shared, Short(ours))
	}
	for c.cluster.Epoch < chain.Latest().Epoch {
		c.certified(member, chain.Ending(c.cluster.Epoch), chain.At(c.cluster.Epoch+1))
	}
}

// Contradicted takes a member that has stopped because its log is at odds with a cut.
// Only a captured committee's forgery excuses that.
func (c *Checker) Contradicted(member wire.MemberID, cause error) {
	if !c.Faulty(member) {
		c.forgeries = append(c.forgeries, c.openForgeries(member)...)
		c.depleted = c.depleted || len(c.forgeries) > 0
	}
	c.Report(Cut, member, ID{}, "stopped: %v", cause)
}

func (c *Checker) certified(member wire.MemberID, cert *cluster.Certificate, next *cluster.Cluster) {
	for source, end := range cert.Cut {
		if id := (ID{wire.MemberID(source), c.streams[source].started}); id.Number > end.Length && !c.Faulty(c.instances[id].first) {
			c.Report(Cut, member, id, "has a cut that loses %v, which m%d delivered", id, c.instances[id].first)
		}
	}
	c.chain, c.cluster = c.chain.With(cert, next), next
	for _, id := range next.Roll() {
		if next.Members[id].Keyed == next.Epoch {
			c.streams[id].signed = cert.Cut.Length(id)
		}
	}
	c.recount()
	c.Disturbed()
}

// Rekeyed notes that a member starts again from nothing. That is no fault.
func (c *Checker) Rekeyed(member wire.MemberID) { c.setBack(member, log{}) }

// checkEpoch demands that an instance is delivered in the epoch whose cut holds it.
func (c *Checker) checkEpoch(member wire.MemberID, id ID, d engine.Delivery) {
	if holder := c.chain.EpochOf(id.Source, id.Number).Epoch; d.Epoch != holder {
		c.Report(Cut, member, id, "delivered %v in epoch %d, and the cuts put it in epoch %d", id, d.Epoch, holder)
	}
}

// Entered checks that a member's log has passed through each cut before its epoch,
// and reports whether that epoch is new to it.
func (c *Checker) Entered(member wire.MemberID, known *engine.Membership) (isNew bool) {
	l, in := &c.logs[member], known.Current.Epoch
	isNew = l.epoch < in
	for c.passFloor(member); l.epoch < in; l.epoch++ {
		var messages uint64
		for source, end := range c.chain.Ending(l.epoch).Cut {
			id := ID{wire.MemberID(source), end.Length}
			if c.position(member, id.Source).Instances < end.Length {
				c.Report(Cut, member, id, "entered epoch %d without %v", l.epoch+1, id)
				return false
			}
			for id.Number = 1; id.Number <= end.Length; id.Number++ {
				messages += uint64(c.instance(id).Messages)
			}
		}
		if start := known.Starts[l.epoch+1]; start != messages {
			c.Report(Cut, member, ID{}, "begins epoch %d after %d messages, and the cut holds %d", l.epoch+1, start, messages)
		}
		c.completed++
	}
	return isNew
}

// checkClosing demands one statement in an epoch, and in each round one proposal and
// one vote of each kind.
func (c *Checker) checkClosing(member wire.MemberID, m *wire.Message) {
	word := closingWord{member: member, epoch: m.Epoch}
	var value wire.Digest
	switch said := m.Decoded.(type) {
	case *closing.Statement:
		word.member, word.kind, value = said.Author, statementWord, said.Hash()
	case *closing.Proposal:
		word.kind, word.round, value = "proposal", said.Round, said.Decision.Hash()
	case *closing.Vote:
		if word.kind, word.round, value = "PREPARE", said.Round, said.Next; said.Commit {
			word.kind = "COMMIT"
		}
	default:
		return
	}
	if !c.Sound(word.member) {
		return
	}
	if before, said := c.closingWords[word]; said && before != value {
		c.Report(Contradiction, word.member, ID{}, "has made a second %s in round %d of closing epoch %d", word.kind, word.round, word.epoch)
	}
	c.closingWords[word] = value
}

// checkUnsealed takes a new vote, which a member's statement would have denied.
func (c *Checker) checkUnsealed(member wire.MemberID, id ID, epoch wire.Epoch, now statement) {
	if _, stated := c.closingWords[closingWord{member, epoch, statementWord, 0}]; stated && now.kind.IsVote() && c.Sound(member) && !c.logs[member].restarted {
		c.Report(Contradiction, member, id, "sent %v in %v, after its statement", now, id)
	}
}

// missingEpochs counts the changes to come, and the epochs that members have yet to enter.
func (c *Checker) missingEpochs() uint64 {
	missing := uint64(c.awaited) << 32
	for _, member := range c.cluster.Roll() {
		if !c.Faulty(member) {
			missing += uint64(c.cluster.Epoch - c.logs[member].epoch)
		}
	}
	return missing
}

// GiveUpOnChanges reports who is stuck, and in its own words what it waits for.
func (c *Checker) GiveUpOnChanges(waitsFor func(wire.MemberID) string) {
	for _, member := range c.cluster.Roll() {
		if in := c.logs[member].epoch; in < c.cluster.Epoch {
			c.Report(Change, member, ID{}, "never entered epoch %d: %s", in+1, waitsFor(member))
		}
	}
	if c.awaited == 0 {
		return
	}
	if c.readyLacksEchoes() || c.logsHaveParted() {
		c.depleted = true
		return
	}
	for _, member := range c.cluster.Roll() {
		c.Report(Change, member, ID{}, "never saw epoch %d end: %s", c.cluster.Epoch, waitsFor(member))
	}
}
