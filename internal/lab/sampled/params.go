package sampled

import (
	"math"

	"github.com/witnesscast/witnesscast/internal/core/odds"
)

// Params are the size of every sample, and the three thresholds.
type Params struct {
	Size                 int
	Echo, Ready, Deliver int
	// Risk estimates the chance that one instance loses a property, against the
	// worst of the attacks in model.
	Risk float64
}

// PaperSize is the sample size that the witness paper compares with: 5·log₂n.
func PaperSize(members int) int { return max(1, int(math.Round(5*math.Log2(float64(members))))) }

// Choose finds the thresholds with the least risk for the paper's sample size.
// The paper gives none.
func Choose(members, faults int) Params {
	m := newModel(members, faults)
	best := Params{Size: m.size, Echo: m.size/2 + 1, Ready: m.size/3 + 1, Deliver: m.size/2 + 1, Risk: 1}
	for ready := 1; ready < m.size; ready++ {
		helped, unhelped := m.tippingPoint(ready, m.faulty), m.tippingPoint(ready, 0)
		echo, echoRisk := leastOver(m.size/2+1, m.size, func(echo int) float64 { return m.split(echo, helped) + m.fizzle(echo, unhelped) })
		deliver, deliverRisk := leastOver(ready+1, m.size, func(deliver int) float64 { return m.strand(deliver, helped) + m.starve(deliver) })
		if risk := echoRisk + deliverRisk; risk < best.Risk {
			best.Echo, best.Ready, best.Deliver, best.Risk = echo, ready, deliver, risk
		}
	}
	return best
}

func leastOver(first, last int, risk func(int) float64) (best int, least float64) {
	least = math.Inf(1)
	for candidate := first; candidate <= last; candidate++ {
		if r := risk(candidate); r < least {
			best, least = candidate, r
		}
	}
	return best, least
}

// model treats READY as an epidemic among the correct members. Below a tipping
// point it dies out, and above it reaches all. Members' samples count as
// independent, so its figures are estimates and not bounds.
type model struct {
	size, correct int
	// faulty is the share of members that are.
	faulty float64
}

func newModel(members, faults int) model {
	return model{size: PaperSize(members), correct: members - faults, faulty: float64(faults) / float64(members)}
}

// reaches is the chance that a sample holds threshold draws from a share of the members.
func (m model) reaches(threshold int, share float64) float64 {
	return odds.AtLeast(threshold, m.size, share)
}

func (m model) share(correct int) float64 {
	return (1 - m.faulty) * float64(correct) / float64(m.correct)
}

// brink is the state just before an epidemic takes off.
type brink struct {
	// seeds is how many correct members have accepted the value themselves, and
	// ready how many are ready once it has spread.
	seeds, ready int
	// spread is the chance that so many make one more member ready.
	spread float64
}

// tippingPoint finds the brink, when a share of all members helps READY along.
func (m model) tippingPoint(threshold int, help float64) (most brink) {
	most.spread = m.reaches(threshold, help)
	for ready := 0; ready < m.correct; ready += 1 + m.correct/128 {
		// For so many to be ready, the seeds must make up what the spread does not bring.
		spread := m.reaches(threshold, help+m.share(ready))
		if spread*float64(m.correct) > float64(ready) && most.ready > 0 {
			break
		}
		if seeds := int((float64(ready) - spread*float64(m.correct)) / (1 - spread)); spread < 1 && seeds > most.seeds {
			most = brink{seeds: seeds, ready: ready, spread: spread}
		}
	}
	return most
}

// split: a faulty source shows two values to half of the members each, and the
// faulty echo both. Enough accept the lesser one to set off a second epidemic.
func (m model) split(echo int, b brink) float64 {
	return odds.AtLeast(b.ready+1, m.correct, b.spread+(1-b.spread)*m.reaches(echo, m.faulty+m.share(m.correct)/2))
}

// fizzle: the faulty stay silent, and too few accept a correct source's value.
func (m model) fizzle(echo int, b brink) float64 {
	return odds.AtLeast(m.correct-b.ready, m.correct, (1-b.spread)*m.reaches(m.size-echo+1, m.faulty))
}

// strand: READY is held at its tipping point, and one member delivers all the same.
func (m model) strand(deliver int, b brink) float64 {
	return float64(m.correct) * m.reaches(deliver, m.faulty+m.share(b.ready))
}

// starve: the faulty stay silent, and one member has drawn too many of them.
func (m model) starve(deliver int) float64 {
	return float64(m.correct) * m.reaches(m.size-deliver+1, m.faulty)
}
