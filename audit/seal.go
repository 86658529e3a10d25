package audit

import (
	"bytes"
	"encoding/binary"
	"errors"
	"maps"
	"slices"
	"sort"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

// Once a cluster has had retention, each cut seals the logs: the registry copies out
// of them all that it could need later, so that the node may prune them. All members
// seal the same cuts in the same way.

// recentHeads is how many of a log's last heads before a cut all members keep.
const recentHeads = 16

// shared reports whether every member has the head with some number, however little it keeps.
func (s stream) shared(number uint64) bool { return number+recentHeads > s.sealed }

// pass takes a cut, with the rules that begin there. It reports whether the registry
// is now sealed at that cut.
func (g *registry) pass(epoch uint32, r *rules, retains bool) (sealed bool) {
	if g.latest >= epoch {
		return false
	}
	g.enter(r)
	if g.sealing = g.sealing || retains; !g.sealing {
		return false
	}
	owed := map[wire.MemberID][]channel{}
	tallies := g.tallies()
	for _, c := range slices.SortedFunc(maps.Keys(tallies), channel.compare) {
		if g.dropLetters(c, tallies[c]) {
			owed[c.from] = append(owed[c.from], c)
		}
	}
	for i := range g.streams {
		member, st := wire.MemberID(i), &g.streams[i]
		if st.segments > st.sealed && !g.charged[member] {
			if !g.copyLetters(member, owed[member], tallies) || !g.copyEnd(member) {
				return false
			}
			st.sealed, g.unsaved[member] = st.segments, true
		}
		g.dropHeads(member)
	}
	return g.journal.Err() == nil
}

func (c channel) letterKey(number uint64) []byte {
	return binary.BigEndian.AppendUint64(recordKey(letterPrefix, c.from, uint64(c.to)), number)
}

// dropLetters deletes the copies that nobody will take, and reports whether any wait.
func (g *registry) dropLetters(c channel, t tally) (waiting bool) {
	waiting = t.taken < t.sent && !g.charged[c.from] && !g.charged[c.to] && !g.hasLeft(int(c.to))
	end := c.letterKey(t.sent + 1)
	if waiting {
		end = c.letterKey(t.taken + 1)
	}
	g.journal.Fail(g.journal.Stored().Scan(c.letterKey(0), end, func(key, _ []byte) bool {
		g.journal.Delete(bytes.Clone(key))
		return true
	}))
	return waiting
}

// copyLetters reads a log backwards, until it has the letters that wait on some channels.
func (g *registry) copyLetters(member wire.MemberID, channels []channel, tallies map[channel]tally) bool {
	// Each of these says which letter comes next, from the last down.
	wanted := map[string]tally{}
	for _, c := range channels {
		wanted[g.names[c.to]] = tallies[c]
	}
	for number := g.streams[member].segments; number > g.streams[member].sealed && len(wanted) > 0; number-- {
		s := g.fetch(member, number)
		if s == nil {
			return false
		}
		steps, _ := g.at(s.epoch).readSteps(s.body)
		for _, step := range slices.Backward(steps) {
			for _, l := range slices.Backward(step.outputs) {
				t, found := wanted[l.peer]
				if !found || l.number != t.sent {
					continue
				}
				g.journal.Set(channel{member, g.members[l.peer]}.letterKey(l.number), l.append(nil))
				if t.sent--; t.sent > t.taken {
					wanted[l.peer] = t
				} else {
					delete(wanted, l.peer)
				}
			}
		}
	}
	return true
}

// copyEnd works out the checkpoint at the end of a log, from which light segments go on.
func (g *registry) copyEnd(member wire.MemberID) bool {
	last := g.streams[member].segments
	end := ending{number: last, data: g.kept[member].checkpoint}
	if g.kept[member].number != last+1 {
		s := g.fetch(member, last)
		if s == nil {
			return false
		}
		switch s, f := g.replayInLog(s); {
		case s == nil:
			return false
		case f != nil:
			end.faulty, end.data = true, s.encode()
			g.expose(&s.head, f, end.data)
		default:
			end.data = g.kept[member].checkpoint
		}
	}
	g.journal.Set(recordKey(endingPrefix, member, 0), end.append(nil))
	return true
}

// gone is how many of a log's segments the node has pruned, as far as they are sealed.
func (g *registry) gone(member wire.MemberID) uint64 {
	st := g.streams[member]
	return st.dropped + uint64(sort.Search(int(st.sealed-min(st.dropped, st.sealed)), func(i int) bool {
		l, _ := g.logged(member, st.dropped+uint64(i)+1)
		_, err := g.get(member, l.seq)
		return !errors.Is(err, witnesscast.ErrPruned)
	}))
}

func (g *registry) dropHeads(member wire.MemberID) {
	st := &g.streams[member]
	if st.shared(st.dropped + 1) {
		return
	}
	if last := min(g.gone(member), st.sealed-recentHeads); last > st.dropped {
		g.journal.DeleteRange(recordKey(headPrefix, member, 0), recordKey(headPrefix, member, last+1))
		st.dropped, g.unsaved[member] = last, true
	}
}

// tallies reads those of all channels.
func (g *registry) tallies() map[channel]tally {
	all := map[channel]tally{}
	g.journal.Scan([]byte{channelPrefix}, kv.PrefixEnd([]byte{channelPrefix}), func(key, value []byte) bool {
		var t tally
		if len(key) != len(channel{}.key()) || !g.journal.Decode(value, t.read) {
			g.journal.Fail(derived.ErrDamaged)
			return false
		}
		all[channelOf(key)] = t
		return true
	})
	return all
}
