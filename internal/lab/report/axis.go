package report

import (
	"math"
	"slices"
	"strconv"
	"strings"
)

const maxTicks = 8

// Axis is a labelled scale. A linear one starts at 0.
type Axis struct {
	Label string
	// Base is that of a log scale, or 0 for a linear one.
	Base float64
}

func (a Axis) shows(value float64) bool {
	return !math.IsNaN(value) && !math.IsInf(value, 0) && (a.Base == 0 || value > 0)
}

func (a Axis) position(value float64) float64 {
	if a.Base == 0 {
		return value
	}
	return math.Log(value) / math.Log(a.Base)
}

// scale maps values to pixels.
type scale struct {
	Axis
	low, high float64 // positions
	from, to  float64 // pixels
	ticks     []float64
}

// fit returns the scale with round ticks that holds all values.
func (a Axis) fit(values []float64, from, to float64) scale {
	values = slices.DeleteFunc(values, func(value float64) bool { return !a.shows(value) })
	if len(values) == 0 {
		values = []float64{1}
	}
	const slack = 1e-9 // a value on a tick must not open another
	low, high := a.position(slices.Min(values)), a.position(slices.Max(values))
	step := math.Max(1, math.Ceil((high-low-slack)/maxTicks))
	if a.Base == 0 {
		low = math.Min(low, 0)
		step = roundStep((high - low) / maxTicks)
	}
	first := math.Floor(low/step + slack)
	last := math.Max(math.Ceil(high/step-slack), first+1)
	s := scale{Axis: a, low: first * step, high: last * step, from: from, to: to}
	for tick := first; tick <= last; tick++ {
		value := tick * step
		if a.Base != 0 {
			value = math.Pow(a.Base, value)
		}
		if a.shows(value) {
			s.ticks = append(s.ticks, value)
		}
	}
	return s
}

func roundStep(least float64) float64 {
	if least <= 0 {
		return 1
	}
	unit := math.Pow(10, math.Floor(math.Log10(least)))
	for _, multiple := range [...]float64{1, 2, 5} {
		if unit*multiple >= least {
			return unit * multiple
		}
	}
	return 10 * unit
}

func (s scale) place(value float64) float64 {
	return s.from + (s.to-s.from)*(s.position(value)-s.low)/(s.high-s.low)
}

// Number writes a value for people: three digits, and an exponent only if it is
// very large or small. +Inf, as a time until something happens, is "never".
func Number(value float64) string {
	switch size := math.Abs(value); {
	case math.IsInf(value, 1):
		return "never"
	case size >= 100 && size < 1e6:
		return strconv.FormatFloat(value, 'f', 0, 64)
	}
	return strings.NewReplacer("e+0", "e", "e+", "e", "e-0", "e-").Replace(strconv.FormatFloat(value, 'g', 3, 64))
}
