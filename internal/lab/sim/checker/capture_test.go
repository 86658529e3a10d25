package checker

import (
	"errors"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

func TestOnlyACapturedCommitteesUnfoundedReadyExcusesASealedEpoch(t *testing.T) {
	for name, test := range map[string]struct {
		echoes, readies              int
		delivered, captured, excused bool
	}{
		"no echo":            {0, 1, false, true, true},
		"one echo too few":   {1, 1, false, true, true},
		"a quorum of echoes": {2, 1, false, true, false},
		"a sound committee":  {0, 1, false, false, false},
		"no READY":           {1, 0, false, true, false},
		"a closed instance":  {0, 1, true, true, false},
	} {
		s := newStage(t)
		for kind, voters := range map[wire.Kind]int{wire.KindEcho: test.echoes, wire.KindReady: test.readies} {
			for voter := range wire.MemberID(voters) {
				s.Said(voter, &wire.Message{Kind: kind, Source: liar, Number: 1})
			}
		}
		s.awaited, s.instance(ID{liar, 1}).attempt(0).captured = 1, test.captured
		if test.delivered {
			s.streams[liar].started = 1
		}
		s.GiveUpOnChanges(func(wire.MemberID) string { return "a cut" })
		if excused := len(s.Violations()) == 0; excused != test.excused || s.depleted != test.excused {
			t.Errorf("%s: depleted is %v, and %v", name, s.depleted, s.Violations())
		}
	}
}

func TestAForgeryExcusesWaitingMessagesOnlyWhileItKeepsAnEpochSealed(t *testing.T) {
	for name, test := range map[string]struct {
		holders, awaited int
		forged, excused  bool
	}{
		"one holds a forgery": {1, 1, true, true},
		"all hold it":         {3, 1, true, false},
		"no change is due":    {1, 0, true, false},
		"a true delivery":     {1, 1, false, false},
	} {
		s, id := newStage(t), ID{liar, 1}
		s.awaited, s.instance(id).deliveredBy = test.awaited, bitset.New(members)
		for holder := range test.holders {
			s.instance(id).deliveredBy.Add(holder)
		}
		if test.forged {
			s.forgeries = []ID{id}
		}
		s.Offered(0, 1)
		s.SetGoal()
		s.GiveUpOnChanges(func(wire.MemberID) string { return "a cut" })
		s.GiveUp()
		if excused := len(s.Violations()) == 0; excused != test.excused {
			t.Errorf("%s: got %v", name, s.Violations())
		}
	}
}

func TestOnlyACapturedCommitteeOfAFaultySourceExcusesAContradiction(t *testing.T) {
	for name, test := range map[string]struct {
		source            wire.MemberID
		captured, excused bool
	}{
		"it can have decided on a twin": {liar, true, true},
		"a sound committee":             {liar, false, false},
		"a correct source":              {1, true, false},
	} {
		s := newStage(t)
		s.instance(ID{test.source, 1}).attempt(0).captured = test.captured
		s.Contradicted(0, errors.New("its log contradicts the cut"))
		if excused := len(s.Violations()) == 0; excused != test.excused {
			t.Errorf("%s: got %v", name, s.Violations())
		}
	}
}

// Nobody is faulty. A quorum votes, and then one of the voters, a witness, loses its disk.
func TestALostDiskMakesNoForgeryOfAQuorumsVotes(t *testing.T) {
	const wiped = 2
	for _, delivered := range []bool{false, true} {
		epoch, id := newStage(t).cluster, ID{0, 1}
		c := New(epoch, epoch.Size(), func() time.Duration { return 0 }, nil)
		for _, kind := range []wire.Kind{wire.KindEcho, wire.KindReady} {
			for voter := range wire.MemberID(epoch.Quorum()) {
				c.Said(voter, &wire.Message{Kind: kind, Number: 1})
			}
		}
		c.Forget(wiped, nil)
		committee := &witness.Committee{W: bitset.New(members)}
		committee.W.Add(wiped)
		c.Drew(3, id, epoch, committee)
		if delivered {
			c.noteForgery(c.instance(id).attempt(0), engine.Delivery{Number: 1, Path: protocol.Witnessed})
			c.streams[0].started = 1
		}

		c.Awaits(1)
		if c.GiveUpOnChanges(func(wire.MemberID) string { return "a cut" }); len(c.Violations()) == 0 {
			t.Errorf("delivered = %v: a sealed epoch is excused with %d faulty members; forgeries: %v", delivered, c.Faults(), c.forgeries)
		}
	}
}

// A member that decides in recovery sends ECHO and READY to the witnesses, who have drawn neither.
func TestAReadyAfterRecoveryExcusesNoSealedEpoch(t *testing.T) {
	s, id := newStage(t), ID{1, 2} // it stays open behind instance 1
	for voter := range wire.MemberID(s.cluster.Quorum()) {
		s.Said(voter, &wire.Message{Kind: wire.KindFallbackEcho, Source: id.Source, Number: id.Number})
	}
	for _, kind := range []wire.Kind{wire.KindEcho, wire.KindReady} {
		s.Said(0, &wire.Message{Kind: kind, Source: id.Source, Number: id.Number})
	}
	s.awaited, s.instance(id).attempt(0).captured = 1, true
	if s.GiveUpOnChanges(func(wire.MemberID) string { return "a cut" }); len(s.Violations()) == 0 {
		t.Error("a sealed epoch is excused by a READY on a value that a quorum has echoed")
	}
}

func TestAForgeryExcusesTheFastPathButNotIntegrity(t *testing.T) {
	s := newStage(t)
	s.Report(FastPath, 0, ID{0, 1}, "before")
	s.forgeries = []ID{{liar, 1}}
	s.Report(FastPath, 0, ID{0, 2}, "after")
	s.Report(Integrity, 0, ID{0, 2}, "after")
	if got := s.Violations(); len(got) != 2 || got[0].Detail != "before" || got[1].Property != Integrity {
		t.Error(got)
	}
}
