package cluster

import (
	"slices"
	"testing"
)

// Whoever knows the seed early must learn nothing of which places have seats.
func TestStartPointsDependOnTheRosterFromVersion2(t *testing.T) {
	params, err := DefaultParams(32, 3, "wbb")
	if err != nil {
		t.Fatal(err)
	}
	seats := func(c *Cluster) (all []uint16) {
		for lane := range 4 {
			all = append(all, c.Layout().NewOracle().Committee(lane).Potential...)
		}
		return all
	}
	for version, dealing := range map[int]Dealing{1: ProofDealing, 2: KeyDealing} {
		params.Dealing = dealing
		original, _, err := SyntheticAt(version, 32, params, 1)
		if err != nil {
			t.Fatal(err)
		}
		for name, change := range map[string]func([]Member){
			"order":   slices.Reverse[[]Member],
			"name":    func(m []Member) { m[0].Name = "other" },
			"key":     func(m []Member) { m[0].Key = sampleKey(99).Public() },
			"address": func(m []Member) { m[0].Address = "moved.example:7000" },
		} {
			spec := original.Spec
			spec.Members = slices.Clone(spec.Members)
			change(spec.Members)
			changed, err := New(spec)
			if err != nil {
				t.Fatal(err)
			}
			if moved := !slices.Equal(seats(changed), seats(original)); moved != (version > 1 && name != "address") {
				t.Errorf("version %d, another %s: the seats moved: %t", version, name, moved)
			}
		}
	}
}
