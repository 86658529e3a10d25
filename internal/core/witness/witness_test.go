package witness

import (
	"crypto/sha256"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func params(rule Rule) Params {
	return Params{Rule: rule, W: 8, V: 12, K: 5, Dims: 4, Side: 31, Lanes: 4096, Histories: 2}
}

func TestMembersAreChosenUniformly(t *testing.T) {
	const n = 64
	for _, rule := range []Rule{Nearest, Radius} {
		p := params(rule)
		oracle := NewLayout(n, p, [32]byte{7}).NewOracle()
		var seats [n]float64
		total := 0.0
		for lane := range p.Lanes {
			oracle.Step(lane%2, [32]byte{byte(lane), byte(lane >> 8)})
			c := oracle.Committee(lane)
			if rule == Nearest && (c.W.Count() != p.W || c.V.Count() != p.V) || c.V.Count() != len(c.Potential) || !slices.IsSorted(c.Potential) {
				t.Fatalf("%s: a committee of the wrong shape: %+v", rule, c)
			}
			for member := range c.W.All() {
				if seats[member], total = seats[member]+1, total+1; !c.V.Has(member) {
					t.Fatalf("%s: W is not within V", rule)
				}
			}
		}
		chiSquare := 0.0
		for _, count := range seats {
			chiSquare += (count - total/n) * (count - total/n) / (total / n)
		}
		// 104 is the 99.9th percentile. A radius is a whole number, so it misses W a little.
		if size := total / float64(p.Lanes); chiSquare > 104 || math.Abs(size-float64(p.W)) > 1.5 {
			t.Errorf("%s: χ² is %g, and the mean size %g", rule, chiSquare, size)
		}
	}
}

func TestNearestTakesTheLowestRanks(t *testing.T) {
	for _, n := range []int{12, 13, 500} {
		layout := NewLayout(n, params(Nearest), [32]byte{})
		for lane := range 50 {
			oracle := layout.NewOracle()
			oracle.histories[0].view.founders[0] = byte(lane)
			ranks := layout.rank(layout.drawStarts(lane), oracle, &oracle.histories[0])
			if got, want := layout.nearest(ranks), slices.Sorted(slices.Values(ranks))[:12]; !slices.Equal(got, want) {
				t.Fatalf("n=%d: got %v, want %v", n, got, want)
			}
		}
	}
}

func TestLanesFollowTheirOwnHistoryAndSurviveARestart(t *testing.T) {
	layout := NewLayout(64, params(Nearest), [32]byte{1})
	oracle := layout.NewOracle()
	even, odd := oracle.Committee(0), oracle.Committee(1)
	for i := range 2000 {
		oracle.Step(1, [32]byte{byte(i), byte(i >> 8)})
	}
	if !reflect.DeepEqual(even, oracle.Committee(0)) || reflect.DeepEqual(odd, oracle.Committee(1)) {
		t.Error("steps in one history must move its lanes, and no others")
	}
	stored, _ := oracle.MarshalBinary()
	restored := NewLayout(64, params(Nearest), [32]byte{1}).NewOracle()
	if err := restored.UnmarshalBinary(stored); err != nil || restored.Steps() != 2000 || !reflect.DeepEqual(restored.Committee(1), oracle.Committee(1)) {
		t.Errorf("the restored oracle differs: %v", err)
	}
	if NewLayout(65, params(Nearest), [32]byte{1}).NewOracle().UnmarshalBinary(stored) == nil {
		t.Error("another cluster took the walk")
	}
	// Members of different releases must agree on these.
	if got := fmt.Sprint(layout.Lane(3, 9), oracle.Committee(1).Potential); got != "255 [0 1 20 27 28 32 34 35 46 48 54 56]" {
		t.Errorf("pinned value is %s", got)
	}
}

func TestImpossibleParamsNameTheNearestValue(t *testing.T) {
	for want, spoil := range map[string]func(*Params){
		"k is 9, but must be from 1 to 8 (w); the nearest legal value is 8": func(p *Params) { p.K = 9 },
		"v is 65":                   func(p *Params) { p.V = 65 },
		"nearest legal value is 29": func(p *Params) { p.Side = 30 },
		"dims is 0":                 func(p *Params) { p.Dims = 0 },
		"histories is 0":            func(p *Params) { p.Histories = 0 },
	} {
		p := params(Nearest)
		spoil(&p)
		if err := p.Validate(64); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// Members that drew other committees could not work together. A change that fails
// this test needs a new version of the wire protocol.
func TestCommitteesOfVersion1AreStable(t *testing.T) {
	hash := sha256.New()
	for _, rule := range []Rule{Nearest, Radius} {
		layout := NewLayout(64, params(rule), [32]byte{7})
		oracle := layout.NewOracle()
		for number := range uint64(200) {
			lane := layout.Lane(3, number)
			oracle.Step(layout.History(lane), [32]byte{byte(number)})
			fmt.Fprint(hash, oracle.Committee(lane).W, oracle.Committee(lane).Potential)
		}
	}
	if got := fmt.Sprintf("%x", hash.Sum(nil)[:8]); got != "5d1fd1073ca75fa8" {
		t.Errorf("the committees have changed: their hash is %s", got)
	}
}
