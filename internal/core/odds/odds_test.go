package odds

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"
)

func choose(n, k int) *big.Int { return new(big.Int).Binomial(int64(n), int64(k)) }

func power(base, exponent int) *big.Int {
	return new(big.Int).Exp(big.NewInt(int64(base)), big.NewInt(int64(exponent)), nil)
}

func TestTailsMatchExactIntegers(t *testing.T) {
	random, smallest := rand.New(rand.NewPCG(1, 1)), 1.0
	check := func(got float64, ways, all *big.Int) {
		t.Helper()
		want, _ := new(big.Float).Quo(new(big.Float).SetInt(ways), new(big.Float).SetInt(all)).Float64()
		if (got == 0) != (ways.Sign() == 0) || (want > 1e-305 && math.Abs(got-want) > 1e-8*want) {
			t.Errorf("got %g, want %g", got, want)
		}
		if want > 1e-305 {
			smallest = min(smallest, want)
		}
	}
	for range 150 {
		total := 1 + random.IntN(4096)
		marked, drawn := random.IntN(total/3+1), 1+random.IntN(min(total, 300))
		k := max(random.IntN(drawn+2), random.IntN(drawn+2))
		without, with := new(big.Int), new(big.Int)
		for i := k; i <= drawn; i++ {
			if i <= marked && drawn-i <= total-marked {
				without.Add(without, new(big.Int).Mul(choose(marked, i), choose(total-marked, drawn-i)))
			}
			with.Add(with, new(big.Int).Mul(choose(drawn, i), new(big.Int).Mul(power(marked, i), power(total-marked, drawn-i))))
		}
		check(DrawnAtLeast(k, drawn, marked, total), without, choose(total, drawn))
		check(AtLeast(k, drawn, float64(marked)/float64(total)), with, power(total, drawn))
	}
	check(AtLeast(150, 150, 0.01), big.NewInt(1), power(100, 150))
	if smallest > 2e-300 {
		t.Errorf("the smallest chance tried was %g", smallest)
	}
}

func TestSumSurvivesAVanishingFirstTerm(t *testing.T) {
	if got := AtLeast(1, 4096, 0.9); math.Abs(got-1) > 1e-9 {
		t.Errorf("got %g", got)
	}
}
