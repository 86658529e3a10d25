package audit

import (
	"cmp"
	"encoding/binary"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// channel is the letters from one member to another.
type channel struct{ from, to wire.MemberID }

func (c channel) key() []byte { return recordKey(channelPrefix, c.from, uint64(c.to)) }

// channelOf reads the key of a channel, or of a letter on it.
func channelOf(key []byte) channel {
	return channel{memberOf(key), binary.BigEndian.Uint16(key[len(channel{}.key())-2:])}
}

func (c channel) compare(other channel) int {
	return cmp.Or(cmp.Compare(c.from, other.from), cmp.Compare(c.to, other.to))
}

// debt says that a channel's letters up to a number have waited since some time.
// Taking only some of them does not restart the clock.
type debt struct {
	upTo  uint64
	since time.Time
}

// route counts the letters that a member took and sent, and puts those for this
// member in its inbox. It reports whether it could accept all that were sent.
func (g *registry) route(r *rules, member wire.MemberID, steps []step) bool {
	tallies := map[channel]*tally{}
	open := func(c channel) *tally {
		if tallies[c] == nil {
			tallies[c] = new(tally)
			g.journal.Load(c.key(), tallies[c].read)
		}
		return tallies[c]
	}
	inTurn, sound := true, true
	for _, s := range steps {
		if from, found := r.members[s.input.peer]; found {
			g.noteTaken(channel{from, member}, open(channel{from, member}), s.input.number)
		}
		for _, out := range s.outputs {
			if to, found := r.members[out.peer]; found && inTurn {
				var genuine bool
				inTurn, genuine = g.noteSent(r, channel{member, to}, open(channel{member, to}), out)
				sound = sound && inTurn && genuine
			}
		}
	}
	for c, t := range tallies {
		g.journal.Set(c.key(), t.append(nil))
		g.track(c, *t)
	}
	return sound
}

// noteTaken may come before noteSent, as streams have no order among them.
func (g *registry) noteTaken(c channel, t *tally, number uint64) {
	t.taken = max(t.taken, number)
	if c.to == g.self {
		g.journal.Delete(recordKey(inboxPrefix, c.from, number))
	}
}

// noteSent counts a letter that comes in turn. Only its receiver checks its signature,
// so that must not bear on the count.
func (g *registry) noteSent(r *rules, c channel, t *tally, l letter) (inTurn, genuine bool) {
	if l.number != t.sent+1 {
		return false, true
	}
	if t.sent = l.number; c.to != g.self || g.isExposed(c.from) {
		return true, true
	}
	filed := r.forInbox(c, l)
	if l.number > t.taken {
		g.journal.Set(recordKey(inboxPrefix, c.from, l.number), filed)
	}
	return true, len(filed) > 0
}

// forInbox is empty for a letter with a bad signature, which its receiver would answer for.
func (r *rules) forInbox(c channel, l letter) []byte {
	if !r.authentic(&l, r.names[c.from], l.peer) {
		return []byte{}
	}
	l.peer = r.names[c.from]
	return l.append(nil)
}

func (g *registry) track(c channel, t tally) {
	waiting := t.taken < t.sent && !g.isExposed(c.from)
	if d, owed := g.debts[c]; !waiting {
		delete(g.debts, c)
	} else if !owed || t.taken >= d.upTo {
		g.debts[c] = debt{upTo: t.sent, since: g.now}
	}
	if c.to == g.self && waiting {
		g.mail[c.from] = t.sent
	} else if c.to == g.self {
		delete(g.mail, c.from)
	}
}

func (g *registry) hasMail(skip map[wire.MemberID]bool) bool {
	for from := range g.mail {
		if !skip[from] {
			return true
		}
	}
	return false
}

// nextLetters returns one letter from each sender that has any after those taken,
// until they fill a step. The senders come in no fixed order, so none can starve.
func (g *registry) nextLetters(counts map[wire.MemberID]tally, skip map[wire.MemberID]bool) (letters []letter) {
	size := 0
	for from, last := range g.mail {
		if next := counts[from].taken + 1; next <= last && size < g.maxStep && !skip[from] {
			g.journal.MustLoad(recordKey(inboxPrefix, from, next), func(d *wire.Decoder) {
				if !d.More() {
					delete(g.mail, from)
					return
				}
				letters = append(letters, g.readLetter(d))
				size += len(letters[len(letters)-1].data)
			})
		}
	}
	return letters
}

// suspects lists the members that have left a letter waiting since before the
// deadline, or have a gap in their log. An exposed member's letters do not count.
func (g *registry) suspects(deadline time.Time) (names []string) {
	late := map[wire.MemberID]bool{}
	for c, d := range g.debts {
		if d.since.Before(deadline) && !g.isExposed(c.from) {
			late[c.to] = true
		}
	}
	for i, name := range g.names {
		if member := wire.MemberID(i); (late[member] || g.streams[i].gapped) && !g.isExposed(member) {
			names = append(names, name)
		}
	}
	return names
}
