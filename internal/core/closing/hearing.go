package closing

import (
	"errors"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// How far past its own log a member looks, in horizons.
//
// Whatever a correct member has delivered, f+1 correct ones have voted on, within
// a horizon of their logs. So ordinary catch-up brings each member within one
// horizon of every correct log, and within two of every vote. A backer must also
// follow whatever a leader that is a horizon ahead has looked at.
const (
	leaderReach = 1
	firmReach   = 2
	// BackerReach is the most that a cut can be past the log of a member that backs it.
	BackerReach = 3
)

// modestBytes is by how much any statement may be larger than the others.
const modestBytes = 4 << 10

// ErrFalseCut is a cut that no statements can bear out.
var ErrFalseCut = errors.New("its cut contradicts this member's log, or its own statements")

// Hearing gathers statements, and reads cuts from them. What a member has in its
// own log it takes as settled, and it judges only what lies beyond.
type Hearing struct {
	cluster *cluster.Cluster
	rule    protocol.Closing
	horizon uint64
	links   Links
	// statements is by author, so that none counts twice.
	statements []*Statement
	count      int
}

// NewHearing reads the digests behind hashes from links, which the caller fills.
func NewHearing(c *cluster.Cluster, rule protocol.Closing, horizon uint64, links Links) *Hearing {
	return &Hearing{cluster: c, rule: rule, horizon: horizon, links: links, statements: make([]*Statement, c.Slots())}
}

// Admit takes a statement, in the place of any other by its author.
func (h *Hearing) Admit(s *Statement) {
	if h.statements[s.Author] == nil {
		h.count++
	}
	h.statements[s.Author] = s
}

// Count is how many members have been heard.
func (h *Hearing) Count() int { return h.count }

// Of returns a member's statement, or nil.
func (h *Hearing) Of(author wire.MemberID) *Statement {
	if int(author) >= len(h.statements) {
		return nil
	}
	return h.statements[author]
}

// Modest leaves out the statements that are much larger than a correct member's, by a
// limit that is doubled so many times. A leader must send each backer every statement
// that it names, and the faulty can show huge ones to it alone.
func (h *Hearing) Modest(doublings int) *Hearing {
	sizes := make([]uint64, len(h.statements))
	for author, s := range h.statements {
		if s != nil {
			sizes[author] = uint64(s.size)
		}
	}
	limit := (2*nthHighest(sizes, h.cluster.Faults+1) + modestBytes) << min(doublings, 16)
	modest := NewHearing(h.cluster, h.rule, h.horizon, h.links)
	for _, s := range h.statements {
		if s != nil && uint64(s.size) <= limit {
			modest.Admit(s)
		}
	}
	return modest
}

// Grounds names all the statements.
func (h *Hearing) Grounds() (grounds []Ground) {
	for _, s := range h.statements {
		if s != nil {
			grounds = append(grounds, Ground{s.Author, s.hash})
		}
	}
	return grounds
}

// Lacking lists the authors of the named statements that are not here.
func (h *Hearing) Lacking(grounds []Ground) (authors []wire.MemberID) {
	for _, ground := range grounds {
		if s := h.statements[ground.Author]; s == nil || s.hash != ground.Hash {
			authors = append(authors, ground.Author)
		}
	}
	return authors
}

// Finding is what the statements show of one source, past a member's own log.
type Finding struct {
	// Settled says that they bear out an end, after the instances in Kept.
	Settled bool
	Kept    []wire.Digest
	// Unshown lists the hashes whose digests might settle it.
	Unshown []Unshown
}

// Unshown is a running hash whose last link is unknown, and who stands behind it.
type Unshown struct {
	Tip    archive.Tip
	Author wire.MemberID
}

// Find is a leader's reading: a stream ends before the first instance that can be
// dropped. Its source sends that again, which is cheaper than to hunt for a body.
func (h *Hearing) Find(source wire.MemberID, own archive.Tip) Finding {
	a := h.accountsOf(source, own, leaderReach)
	var kept []wire.Digest
	for number := own.Length + 1; ; number++ {
		tally := a.tally(number)
		if h.rule.Drops(tally) {
			return Finding{Settled: true, Kept: kept}
		}
		digest, found := h.rule.Kept(tally)
		if !found || uint64(len(kept)) == firmReach*h.horizon {
			return Finding{Unshown: a.unshown}
		}
		kept = append(kept, digest)
	}
}

// Bear is a backer's reading of a leader's ending: it must extend the backer's log,
// by instances that can be kept, up to one that can be dropped. Any statements may
// show that, since more of them never undo a verdict.
func (h *Hearing) Bear(source wire.MemberID, own archive.Tip, end cluster.Ending, leader wire.MemberID) (Finding, error) {
	if end.Length < own.Length {
		return Finding{}, ErrFalseCut
	}
	if end.Length-own.Length > BackerReach*h.horizon {
		return Finding{}, nil
	}
	reached, kept := h.links.Back(archive.Tip{Length: end.Length, Hash: end.Hash}, own.Length)
	if reached.Length > own.Length {
		return Finding{Unshown: []Unshown{{reached, leader}}}, nil
	} else if reached != own {
		return Finding{}, ErrFalseCut
	}
	a := h.accountsOf(source, own, BackerReach)
	for i, digest := range kept {
		if !h.rule.Keeps(a.tally(own.Length+1+uint64(i)), digest) {
			return Finding{Unshown: a.unshown}, nil
		}
	}
	if !h.rule.Drops(a.tally(end.Length + 1)) {
		return Finding{Unshown: a.unshown}, nil
	}
	return Finding{Settled: true, Kept: kept}, nil
}

// Firm is how many of a source's first length instances are in f+1 of the named
// logs, which must all be here. Secrets past it may be voided, so it is not good
// if the statements are few, or picked from laggards.
func (h *Hearing) Firm(source wire.MemberID, length uint64, grounds []Ground) (firm uint64, good bool) {
	if len(grounds) < h.cluster.Quorum() {
		return 0, false
	}
	lengths := make([]uint64, len(grounds))
	for i, ground := range grounds {
		lengths[i] = h.statements[ground.Author].Streams[source].Length
	}
	firm = min(nthHighest(lengths, h.cluster.Faults+1), length)
	return firm, length-firm <= firmReach*h.horizon
}

// Holders lists those who say that they have the body of an instance's value.
func (h *Hearing) Holders(source wire.MemberID, number uint64, digest wire.Digest) (holders []wire.MemberID) {
	echoes := func(c protocol.Claim) bool { return c.Echo && c.Digest == digest }
	for _, s := range h.statements {
		if s != nil && (number <= s.Streams[source].Length || slices.ContainsFunc(s.Streams[source].claims(number), echoes)) {
			holders = append(holders, s.Author)
		}
	}
	return holders
}

// claims is for an instance past the stream's log.
func (s *Stream) claims(number uint64) []protocol.Claim {
	if at := number - s.Length - 1; at < uint64(len(s.Open)) {
		return s.Open[at]
	}
	return nil
}

// accounts is all that has been stated of one source.
type accounts struct {
	streams []*Stream
	// shown holds the last digests behind each hash that is past the member's own.
	shown   map[archive.Tip][]wire.Digest
	unshown []Unshown
}

func (h *Hearing) accountsOf(source wire.MemberID, own archive.Tip, reach uint64) *accounts {
	a := &accounts{streams: make([]*Stream, 0, h.count), shown: make(map[archive.Tip][]wire.Digest)}
	for _, s := range h.statements {
		if s == nil {
			continue
		}
		stream := &s.Streams[source]
		if a.streams = append(a.streams, stream); stream.Length <= own.Length || stream.Length-own.Length > reach*h.horizon {
			continue
		}
		digests, seen := a.shown[stream.Tip]
		if seen && uint64(len(digests)) == stream.Length-own.Length {
			continue
		}
		reached, digests := h.links.Back(stream.Tip, own.Length)
		if a.shown[stream.Tip] = digests; reached.Length > own.Length {
			a.unshown = append(a.unshown, Unshown{reached, s.Author})
		}
	}
	return a
}

// tally: a delivered instance counts as every vote for its digest. While that is
// not shown, its statement claims and denies nothing.
func (a *accounts) tally(number uint64) *protocol.Tally {
	tally := new(protocol.Tally)
	for _, stream := range a.streams {
		if number > stream.Length {
			tally.Hear(stream.claims(number))
		} else if shown, back := a.shown[stream.Tip], stream.Length-number; back < uint64(len(shown)) {
			tally.Hear(protocol.EveryVote(shown[uint64(len(shown))-1-back]))
		}
	}
	return tally
}

// nthHighest sorts the values. n counts from 1.
func nthHighest[T uint32 | uint64](values []T, n int) T {
	slices.Sort(values)
	return values[len(values)-n]
}
