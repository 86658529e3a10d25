package checker

import (
	"errors"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/wire"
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
