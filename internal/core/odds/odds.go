// Package odds computes tails of distributions, accurately however small they
// are. It sums terms in log space and never subtracts from 1. A chance that is
// not zero never comes out as zero.
package odds

import "math"

// AtLeast is the chance of k or more successes in n trials of chance p each.
func AtLeast(k, n int, p float64) float64 {
	switch {
	case k <= 0 || (p >= 1 && k <= n):
		return 1
	case k > n || p <= 0:
		return 0
	}
	odds := p / (1 - p)
	return tail(k, n, LogBinomial(k, n, p), func(i int) float64 { return odds * float64(n-i) / float64(i+1) })
}

// LogBinomial is the log of the chance of exactly k successes, for 0 ≤ k ≤ n.
func LogBinomial(k, n int, p float64) float64 {
	log := logChoose(n, k)
	if k > 0 {
		log += float64(k) * math.Log(p)
	}
	if k < n {
		log += float64(n-k) * math.Log1p(-p)
	}
	return log
}

// DrawnAtLeast is the chance that k or more of drawn members are marked, when
// they are drawn without replacement from total members.
func DrawnAtLeast(k, drawn, marked, total int) float64 {
	switch {
	case k <= max(0, drawn+marked-total):
		return 1
	case k > min(drawn, marked):
		return 0
	}
	first := logChoose(marked, k) + logChoose(total-marked, drawn-k) - logChoose(total, drawn)
	return tail(k, min(drawn, marked), first, func(i int) float64 {
		return float64(marked-i) * float64(drawn-i) / (float64(i+1) * float64(total-marked-drawn+i+1))
	})
}

// tail sums the terms from k to last of a distribution with one peak, given the
// log of term k and the ratio of term i+1 to term i.
func tail(k, last int, logFirst float64, ratio func(i int) float64) float64 {
	const rescale = 1e200
	term, sum := 1.0, 1.0
	for i := k; i < last && term > sum*1e-17; i++ {
		term *= ratio(i)
		if sum += term; sum > rescale {
			term, sum, logFirst = term/rescale, sum/rescale, logFirst+math.Log(rescale)
		}
	}
	return min(max(math.Exp(logFirst+math.Log(sum)), math.SmallestNonzeroFloat64), 1)
}

func logChoose(n, k int) float64 { return logFactorial(n) - logFactorial(k) - logFactorial(n-k) }

func logFactorial(n int) float64 {
	log, _ := math.Lgamma(float64(n + 1))
	return log
}
