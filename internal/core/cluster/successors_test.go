package cluster

import "testing"

func TestARememberedEpochServesOnlyItsOwnDecision(t *testing.T) {
	params, err := DefaultParams(4, 1, "bracha")
	if err != nil {
		t.Fatal(err)
	}
	plain, _, _ := Synthetic(4, params, 1)
	shared, _, _ := Synthetic(4, params, 1)
	shared.Remember()
	for i := range 2 * maxSuccessors {
		d := &Decision{EndsID: plain.EpochID(), Change: plain.NewChange(), Cut: make(Cut, 4)}
		d.Change.Params.Window += 1 + i%2
		d.Cut[0].Length = uint64(i / 2 % maxSuccessors)
		if i%4 == 3 {
			d.Ends, d.EndsID = 1, [32]byte{byte(i)}
		}
		want, err := plain.After(d)
		if err != nil {
			t.Fatal(err)
		}
		got, _ := shared.After(d)
		again, _ := shared.After(d)
		preview, _ := shared.Preview(d.Change)
		if got.EpochID() != want.EpochID() || preview.Window != want.Window {
			t.Fatalf("decision %d gives another's epoch", i)
		}
		if again != got || got.successors == nil || want.successors != nil || len(shared.successors.known) > maxSuccessors {
			t.Fatalf("decision %d is not remembered as it should be", i)
		}
	}
}
