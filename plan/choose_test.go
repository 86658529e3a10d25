package plan

import (
	"strings"
	"testing"
)

func TestProtocolAndRounds(t *testing.T) {
	for _, c := range []struct {
		request  Request
		protocol string
		rounds   int
	}{
		{Request{Members: 4, Faults: 1}, bracha, 1},
		{Request{Members: 64, Faults: 6}, wbb, 1},
		{Request{Members: 256, Faults: 51}, wbb, 1},
		{Request{Members: 255, Faults: 51}, bracha, 1},
		{Request{Members: 255, Faults: 51, Rounds: 2}, wbb, 2},
		{Request{Members: 64, Faults: 21, Rounds: 2}, bracha, 2},
		{Request{Members: 64, Faults: 6, Protocol: wbb}, wbb, 2},
		{Request{Members: 64, Faults: 6, Protocol: bracha}, bracha, 2},
		{Request{Members: 64, Faults: 6, Protocol: bracha, Rounds: 1}, bracha, 1},
	} {
		if p := must(For(c.request)); p.Protocol != c.protocol || p.Rounds != c.rounds {
			t.Errorf("%+v gave %s in %d rounds", c.request, p.Protocol, p.Rounds)
		}
	}
	for want, request := range map[string]Request{
		"at most 1 faults": {Members: 10, Faults: 2, Protocol: wbb, Rounds: 1},
		"use 1 or 2":       {Members: 10, Rounds: 3},
	} {
		if _, err := For(request); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestOneRoundHalvesTheVotesAndKeepsTheOdds(t *testing.T) {
	one := must(must(For(Request{Members: 256, Faults: 25, Rounds: 1})).Rate())
	two := must(must(For(Request{Members: 256, Faults: 25, Rounds: 2})).Rate())
	if 2*one.MeanVotes != two.MeanVotes || 2*one.BusiestVotes != two.BusiestVotes || one.Risk != two.Risk || one.Stall != two.Stall {
		t.Errorf("one round: %+v\ntwo: %+v", one, two)
	}
}

func TestAutoLeavesAWitnessToSpare(t *testing.T) {
	for _, size := range [][2]int{{16, 0}, {1024, 0}, {4096, 1}} {
		if p := must(For(Request{Members: size[0], Faults: size[1]})); p.W <= p.K || must(p.Rate()).Risk != 0 {
			t.Errorf("%v gave %+v", size, p)
		}
	}
}
