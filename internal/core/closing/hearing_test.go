package closing

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const testHorizon = 4

var first, second = wire.Digest{1}, wire.Digest{2}

// hearing has a statement by each member in turn, which says this of source 0.
func (r *rig) hearing(streams ...Stream) *Hearing {
	rules := protocol.Rules{Members: r.cluster.Size(), Faults: r.cluster.Faults}
	h := NewHearing(r.cluster, rules.Closing(), testHorizon, Links{})
	for author, stream := range streams {
		h.Admit(r.statement(wire.MemberID(author), stream))
	}
	return h
}

func (r *rig) statement(author wire.MemberID, stream Stream) *Statement {
	s := &Statement{Author: author, Streams: make([]Stream, r.cluster.Slots())}
	s.Streams[0] = stream
	return s.Sign(r.cluster, r.keys[author])
}

func voted(digest wire.Digest, ready bool) Stream {
	return Stream{Open: [][]protocol.Claim{{{Digest: digest, Echo: true, Ready: ready}}}}
}

func endingAt(tip archive.Tip) cluster.Ending {
	return cluster.Ending{Length: tip.Length, Hash: tip.Hash}
}

func TestLogCountsAsVotesOnlyOnceItsDigestsAreShown(t *testing.T) {
	var none archive.Tip
	delivered := none.Next(first)
	h := newRig(t, 4).hearing(Stream{Tip: delivered}, voted(first, true), Stream{}, Stream{})
	if found := h.Find(0, none); found.Settled || !slices.Equal(found.Unshown, []Unshown{{delivered, 0}}) {
		t.Errorf("before: %+v", found)
	}
	h.links.Add(none, first)
	if found := h.Find(0, none); !found.Settled || !slices.Equal(found.Kept, []wire.Digest{first}) {
		t.Errorf("after: %+v", found)
	}
}

func TestBackerTakesOnlyWhatStatementsBearOut(t *testing.T) {
	r, none := newRig(t, 4), archive.Tip{}
	echoed, readied := voted(first, false), voted(first, true)
	for name, c := range map[string]struct {
		streams  []Stream
		own, end archive.Tip
		settled  bool
		err      error
	}{
		"a drop":                       {streams: []Stream{echoed, echoed, {}}, settled: true},
		"to keep what may be dropped":  {streams: []Stream{echoed, echoed, {}}, end: none.Next(first), settled: true},
		"a drop on too few denials":    {streams: []Stream{readied, readied, {}, {}}},
		"to keep on one member's word": {streams: []Stream{readied, {}, {}, {}}, end: none.Next(first)},
		"to keep another value":        {streams: []Stream{readied, readied, voted(second, false), voted(second, false)}, end: none.Next(second)},
		"an end within its own log":    {streams: []Stream{{}, {}, {}}, own: none.Next(first), err: ErrFalseCut},
		"an end beside its own log":    {streams: []Stream{{}, {}, {}}, own: none.Next(first), end: none.Next(second), err: ErrFalseCut},
	} {
		h := r.hearing(c.streams...)
		h.links.Add(none, first)
		h.links.Add(none, second)
		if found, err := h.Bear(0, c.own, endingAt(c.end), 0); found.Settled != c.settled || !errors.Is(err, c.err) {
			t.Errorf("%s: %+v, %v", name, found, err)
		}
	}
}

func TestFirmIsWhatACorrectLogHolds(t *testing.T) {
	long := func(length uint64) Stream { return Stream{Tip: archive.Tip{Length: length}} }
	h := newRig(t, 4).hearing(long(1<<60), long(20), long(5), long(0))
	grounds := h.Grounds()
	if firm, good := h.Firm(0, 22, grounds); firm != 20 || !good {
		t.Errorf("firm is %d, %v", firm, good)
	}
	for name, picked := range map[string][]Ground{"too few": grounds[:2], "laggards": grounds[1:]} {
		if _, good := h.Firm(0, 22, picked); good {
			t.Errorf("it takes %s for grounds", name)
		}
	}
}

func TestCheckRefusesWhatNoCorrectMemberSends(t *testing.T) {
	r := newRig(t, 4)
	misattributed, promoted := r.statement(1, Stream{}), r.vote(0, false, 0, "x")
	misattributed.Author, promoted.Commit = 2, true
	for name, m := range map[string]Message{
		"another's statement":       misattributed,
		"claims past the horizon":   r.statement(0, Stream{Open: make([][]protocol.Claim, testHorizon+1)}),
		"one value claimed twice":   r.statement(0, Stream{Open: [][]protocol.Claim{slices.Repeat(protocol.EveryVote(first), 2)}}),
		"too few streams":           (&Statement{}).Sign(r.cluster, r.keys[0]),
		"another's vote":            r.vote(1, false, 0, "x"),
		"a PREPARE for a COMMIT":    promoted,
		"another's round":           r.proposal(1, "x", nil),
		"one statement named twice": &Proposal{Decision: r.decisions["x"], Grounds: []Ground{{Author: 1}, {Author: 1}}},
	} {
		if decoded, err := Decode(Encode(m)); err == nil && Check(r.cluster, testHorizon, 0, decoded) == nil {
			t.Errorf("%s passes", name)
		}
	}
}

func FuzzDecode(f *testing.F) {
	statement := &Statement{Streams: []Stream{voted(first, true), {Tip: archive.Tip{Length: 1}}}}
	for _, m := range []Message{statement, &Due{}, &Proposal{Grounds: []Ground{{}}}, &Vote{}, &Wish{}, &Lock{}, &Ask{Statements: []wire.MemberID{1}}} {
		f.Add(Encode(m))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		m, err := Decode(body)
		if err != nil {
			return
		}
		if again, err := Decode(Encode(m)); err != nil || !bytes.Equal(Encode(again), Encode(m)) {
			t.Errorf("%T does not survive its encoding: %v", m, err)
		}
	})
}
