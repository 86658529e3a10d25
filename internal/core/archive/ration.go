package archive

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	// RepeatRate is how many bytes a second f peers can draw between them, by
	// asking for what they have had. A correct member has twice as many to ask.
	RepeatRate = 64 << 10
	// RepeatBurst is how much one peer can have again at once.
	RepeatBurst = RangeBytes
)

// ration lets a peer have each instance once, as fast as it likes, and again only
// slowly. That is enough for answers that a link has lost. A peer that has lost
// its disk needs everything again, so one that runs out is given a clean slate,
// but no second one until the rate has paid for all that the first has wiped.
//
// So a peer draws at most the log twice, the burst, and twice its rate.
type ration struct {
	// perByte is the time that pays for a byte, in seconds.
	perByte float64
	had     map[wire.MemberID]recent
	// slate is the bytes that had stands for.
	slate int
	// debt runs ahead of the clock with each repeat.
	debt, nextWipe time.Duration
}

// recent says which of a source's instances a peer has had: bit i stands for
// highest-i. All that are older count as had.
type recent struct{ highest, bits uint64 }

func (r recent) has(number uint64) bool {
	age := r.highest - number
	return number <= r.highest && (age >= 64 || r.bits>>age&1 == 1)
}

func (r recent) with(number uint64) recent {
	if number > r.highest {
		return recent{highest: number, bits: r.bits<<(number-r.highest) | 1}
	}
	return recent{highest: r.highest, bits: r.bits | 1<<(r.highest-number)}
}

func newRation(faults int) ration {
	return ration{perByte: float64(max(faults, 1)) / RepeatRate, had: make(map[wire.MemberID]recent)}
}

func (r *ration) price(bytes int) time.Duration {
	const century = 100 * 365 * 24 * time.Hour
	return time.Duration(min(float64(bytes)*r.perByte, century.Seconds()) * float64(time.Second))
}

func (r *ration) allows(now time.Duration, source wire.MemberID, number uint64) bool {
	if !r.had[source].has(number) || r.debt-now < r.price(RepeatBurst) {
		return true
	}
	if now < r.nextWipe {
		return false
	}
	clear(r.had)
	r.slate, r.nextWipe = 0, now+r.price(r.slate)
	return true
}

func (r *ration) spend(now time.Duration, source wire.MemberID, number uint64, bytes int) {
	if had := r.had[source]; had.has(number) {
		r.debt = max(r.debt, now) + r.price(bytes)
	} else {
		r.had[source] = had.with(number)
		r.slate += bytes
	}
}
