package demo

import "testing"

func TestTheDoubleSpendFails(t *testing.T) {
	for _, members := range []int{1, 4} {
		r, err := RunLedger(t.Context(), LedgerConfig{Dir: t.TempDir(), Members: members, Faults: members / 4})
		if err != nil {
			t.Fatal(err)
		}
		if s := r.State; !r.Agreed || !r.DoubleSpendFailed || s.Committed != 3 || s.Discarded != 1 || s.Supply != 150 {
			t.Errorf("with %d members: %+v", members, r)
		}
	}
}
