package checker

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// What a member may spend in a siege. docs/simulator.md derives each.
const (
	// copiesToCorrect is how often correct members together may send one of them
	// the large bodies: in NOTIFY, when that seems lost, and in catch-up.
	copiesToCorrect = 3
	// copiesToFaulty is how often one correct member may send them to a peer that
	// keeps asking: one more, for a peer that has lost its disk. A link may also
	// lose answers, so all f may draw spareBurst each, and spareRate a second together.
	copiesToFaulty        = copiesToCorrect + 1
	spareBurst, spareRate = 4 << 20, 128 << 10
	// repeatsPerPeer bounds what a member says to each peer about one instance of a
	// convict: 8 messages in each of 12 rounds, whose pauses double.
	repeatsPerPeer = 8 * 12
	// recordBytes is room on disk for an instance's header, index, share and reveal.
	recordBytes = 2 << 10
	// noteBytes is room for the notes of one faulty source before it is stopped.
	noteBytes = 2 * wire.MaxNoteBytes
)

// costs counts what correct members have sent since the last disturbance or restart.
type costs struct {
	since time.Duration
	// bodyBytes holds the bytes of large bodies: for a correct receiver from all
	// senders, and for a faulty one from each.
	bodyBytes map[[2]wire.MemberID]int
	repeats   map[repeat]int
}

func (c *Checker) resetCosts() {
	c.siege.costs = costs{since: c.now(), bodyBytes: make(map[[2]wire.MemberID]int), repeats: make(map[repeat]int)}
}

type repeat struct {
	ID
	member wire.MemberID
}

// Sent counts a message on its way to one peer.
func (c *Checker) Sent(from, to wire.MemberID, m *wire.Message) {
	if c.siege == nil || c.siege.suspended || c.Faulty(from) {
		return
	}
	if (m.Kind == wire.KindNotify || m.Kind == wire.KindBody) && len(m.Body) > smallBody {
		c.sentBody(from, to, ID{m.Source, m.Number}, len(m.Body), 1)
	} else if (m.Kind == wire.KindCodedNotify || m.Kind == wire.KindPiece) && m.Proof.BodyBytes > smallBody {
		c.sentBody(from, to, ID{m.Source, m.Number}, m.Proof.BodyBytes, c.cluster.Size()-1)
	}
	if m.Number > 0 && c.convicted.Has(int(m.Source)) && !c.Faulty(to) {
		key := repeat{ID{m.Source, m.Number}, from}
		if c.siege.repeats[key]++; c.siege.repeats[key] > repeatsPerPeer*(len(c.logs)-c.faults-1) {
			c.Report(Traffic, from, key.ID, "has sent %d messages about %v, whose source is convicted", c.siege.repeats[key], key.ID)
		}
	}
}

// relayed checks that a member passes on one piece of an instance, whatever it is sent.
func (c *Checker) relayed(member wire.MemberID, id ID, epoch wire.Epoch) {
	in := &c.instance(id).attempt(epoch).ballots
	if in.relays == nil {
		in.relays = bitset.New(len(c.logs))
	}
	if !in.relays.Add(int(member)) && !c.logs[member].restarted {
		c.Report(Traffic, member, id, "has passed on a second piece of %v", id)
	}
}

// sentBody counts one of so many parts of a body. All of its pieces count as one copy.
func (c *Checker) sentBody(from, to wire.MemberID, id ID, size, parts int) {
	if in := c.instance(id); size > in.largest {
		c.largeBytes, in.largest = c.largeBytes+size-in.largest, size
	}
	key, limit := [2]wire.MemberID{to, to}, copiesToCorrect*c.largeBytes
	if c.Faulty(to) {
		spare := spareBurst + int((c.now()-c.siege.since).Seconds()*spareRate)/max(c.cluster.Faults, 1)
		key, limit = [2]wire.MemberID{from, to}, copiesToFaulty*c.largeBytes+spare
	} else if c.down.Has(int(to)) {
		return
	}
	if c.siege.bodyBytes[key] += size / parts; c.siege.bodyBytes[key] > limit {
		c.Report(Traffic, from, id, "brings the large bodies sent to m%d to %d bytes, and all of them hold %d", to, c.siege.bodyBytes[key], c.largeBytes)
	}
}

// Shown notes that a member has been sent a message with a header.
func (c *Checker) Shown(m *wire.Message) {
	if int(m.Source) < len(c.streams) {
		st := &c.streams[m.Source]
		st.shown, st.largest = max(st.shown, m.Number), max(st.largest, len(m.Body))
		if m.Proof != nil {
			st.largest = max(st.largest, m.Proof.BodyBytes)
		}
	}
}

// Stored checks the bytes on a member's disk against the messages that it has
// delivered. Each source may also keep a horizon of bodies open.
func (c *Checker) Stored(member wire.MemberID, bytes int) {
	open := 0
	for _, st := range c.streams {
		open += int(min(st.shown-min(st.shown, st.complete), engine.Horizon(c.cluster.Window))) * (st.largest + recordBytes)
	}
	if limit := c.logs[member].useful + open + c.faults*noteBytes + len(c.logs)*recordBytes; bytes > limit {
		c.Report(Disk, member, ID{}, "stores %d bytes, where its work justifies %d", bytes, limit)
	}
}
