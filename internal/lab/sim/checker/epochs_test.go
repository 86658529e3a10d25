package checker

import (
	"errors"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

func TestOnlyACapturedCommitteesUnechoedReadyExcusesASealedEpoch(t *testing.T) {
	ready := []wire.Kind{wire.KindReady}
	for name, test := range map[string]struct {
		id                ID
		votes             []wire.Kind
		captured, excused bool
	}{
		"an unechoed READY":  {ID{liar, 1}, ready, true, true},
		"a sound committee":  {ID{liar, 1}, ready, false, false},
		"a correct source":   {ID{1, 1}, ready, true, false},
		"a later instance":   {ID{liar, 2}, ready, true, false},
		"no READY":           {ID{liar, 1}, nil, true, false},
		"an echo":            {ID{liar, 1}, []wire.Kind{wire.KindEcho, wire.KindReady}, true, false},
		"an echo to all too": {ID{liar, 1}, []wire.Kind{wire.KindFallbackEcho, wire.KindReady}, true, false},
	} {
		s := newStage(t)
		in := s.instance(test.id).attempt(0)
		s.awaited, in.captured = 1, test.captured
		for _, kind := range test.votes {
			in.statements = append(in.statements, statement{kind: kind})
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
