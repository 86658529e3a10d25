package slash

import (
	"crypto/sha256"
	"encoding/hex"
	"math/rand/v2"
	"reflect"
	"testing"
)

func hashOf(t testing.TB, torus Torus, walks int, items [][32]byte) *Hash {
	h, err := New(torus, walks)
	if err != nil {
		t.Fatal(err)
	}
	for _, item := range items {
		h.Add(item)
	}
	return h
}

func randomItems(random *rand.Rand, count int) [][32]byte {
	items := make([][32]byte, count)
	for i := range items {
		items[i] = sha256.Sum256([]byte{byte(random.Uint32()), byte(random.Uint32()), byte(random.Uint32()), byte(random.Uint32())})
	}
	return items
}

func randomTorus(random *rand.Rand) Torus {
	return Torus{Dims: 1 + random.IntN(maxDims), Side: []int{3, 4, 11, 101, maxSide}[random.IntN(5)]}
}

func TestOrderDoesNotMatter(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		torus, items := randomTorus(random), randomItems(random, random.IntN(60))
		first := hashOf(t, torus, 9, items)
		random.Shuffle(len(items), func(i, j int) { items[i], items[j] = items[j], items[i] })
		if second := hashOf(t, torus, 9, items); !reflect.DeepEqual(first.points, second.points) {
			t.Fatalf("on %+v: %v, and in another order %v", torus, first.points, second.points)
		}
	}
}

func TestRemoveUndoesAnEarlierAdd(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		torus, items := randomTorus(random), randomItems(random, 1+random.IntN(20))
		undone, without := hashOf(t, torus, 9, items), hashOf(t, torus, 9, items[1:])
		if undone.Remove(items[0]); !reflect.DeepEqual(undone.points, without.points) {
			t.Fatalf("on %+v: %v, want %v", torus, undone.points, without.points)
		}
	}
}

func TestDistanceIsAtMostTheSetsDifference(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	for range 500 {
		torus, items, onlyA, onlyB := randomTorus(random), randomItems(random, 50), random.IntN(4), random.IntN(4)
		a, b := hashOf(t, torus, 9, items[onlyB:]), hashOf(t, torus, 9, items[:len(items)-onlyA])
		for walk := range 9 {
			if distance := torus.Distance(a.Point(walk), b.Point(walk)); distance > onlyA+onlyB || (onlyA+onlyB == 1 && distance != 1) {
				t.Fatalf("on %+v, sets that differ in %d items are %d apart", torus, onlyA+onlyB, distance)
			}
		}
	}
}

func TestWalksSpreadEvenly(t *testing.T) {
	const walks, cells = 12_500, 125
	h := hashOf(t, Torus{Dims: 3, Side: 5}, walks, randomItems(rand.New(rand.NewPCG(3, 3)), 200))
	var counts [cells]float64
	for walk := range walks {
		counts[25*h.Point(walk)[0]+5*h.Point(walk)[1]+h.Point(walk)[2]]++
	}
	chiSquare := 0.0
	for _, count := range counts {
		chiSquare += (count - walks/cells) * (count - walks/cells) / (walks / cells)
	}
	if chiSquare > 180 { // the 99.9th percentile, for 124 degrees of freedom
		t.Errorf("χ² is %g", chiSquare)
	}
}

// Members with different steps would have different witnesses.
func TestStepsAndEncodingAreStable(t *testing.T) {
	encoded, _ := hashOf(t, Torus{Dims: 4, Side: 101}, 2, [][32]byte{{1}, {2}, {3}}).MarshalBinary()
	if got := hex.EncodeToString(encoded); got != "010400650000000200000001000000000064000100640000" {
		t.Errorf("pinned value is %s", got)
	}
}

func FuzzUnmarshal(f *testing.F) {
	encoded, _ := hashOf(f, Torus{Dims: 2, Side: 7}, 3, [][32]byte{{1}}).MarshalBinary()
	f.Add(encoded)
	f.Fuzz(func(t *testing.T, data []byte) {
		var h Hash
		if h.UnmarshalBinary(data) != nil {
			return
		}
		if again, _ := h.MarshalBinary(); string(again) != string(data) {
			t.Fatalf("%x came back as %x", data, again)
		}
		h.Add([32]byte{})
	})
}

func BenchmarkStep1024(b *testing.B) {
	h, item := hashOf(b, Torus{Dims: 4, Side: 181}, 1024, nil), [32]byte{}
	for b.Loop() {
		item[0]++
		h.Add(item)
	}
}

// BenchmarkSHA256Times1024 is the paper's step: a hash of the secret and each member's ID.
func BenchmarkSHA256Times1024(b *testing.B) {
	var input [64]byte
	for b.Loop() {
		for member := range 1024 {
			input[32] = byte(member)
			input[33] = sha256.Sum256(input[:])[0]
		}
	}
}
