package engine

import (
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

func TestOnlyReadiesHoldsBetweenAQuorumOfEchoesAndTheLast(t *testing.T) {
	for _, rounds := range []int{1, 2} {
		params := paramsFor(t, 4, 1, "bracha")
		params.Rounds = rounds
		w := newWorld(t, 4, params, 1)
		notify, m := w.members[3].forge(1, "lone"), w.members[0]
		m.receive(3, notify)
		for i, want := range []bool{false, rounds == 1, false} {
			checked, err := w.checker.Check(wire.MemberID(i+1), 0, wire.Message{Kind: wire.KindFallbackEcho, Source: 3, Number: 1, Digest: notify.Digest})
			if m.engine.Receive(checked); err != nil || m.engine.OnlyReadies() != want {
				t.Errorf("%d rounds, %d echoes: OnlyReadies is %t (%v)", rounds, i+2, !want, err)
			}
		}
	}
}
