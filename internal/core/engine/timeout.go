package engine

import (
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// How long an instance may stall.
//
// A faulty source can make its own instances as slow as it likes. So each source
// is measured apart, and what it does lengthens only its own timeout. The timeout
// that all have in common is one that a correct source has needed: the least of
// the f+1 longest.

const (
	// coldDeliveries is after how many more than f the network is no longer assumed to be
	// slow: the common timeout needs f+1 sources. Only those with messages count, since
	// the secrets of an idle cluster say nothing of a load.
	coldDeliveries = 4
	// outdatingDeliveries is how many of other sources outdate a quiet one's delays.
	outdatingDeliveries = 16
)

// delays is what one source's instances have lately taken.
type delays struct {
	// smoothed and deviation follow delivery times as TCP follows round trips.
	smoothed, deviation time.Duration
	// longestGap is the longest wait for progress that did come. Under a sudden
	// load it grows before any delivery can be measured. It fades in seconds.
	longestGap time.Duration
	// measured is when it was last updated, and observed the clock's count by then.
	measured instant
	observed uint64
}

// timeout is generous, since recovery costs n² messages just when the network is
// slowest. The delays may be nil.
func (d *delays) timeout() time.Duration {
	if d == nil {
		return 0
	}
	return max(2*(d.smoothed+4*d.deviation), 4*d.longestGap)
}

func (e *Engine) delaysOf(source wire.MemberID) *delays {
	st := &e.streams[source]
	if st.delays == nil {
		st.delays = new(delays)
	}
	st.delays.measured, st.delays.observed = e.now, e.observed
	return st.delays
}

// observe takes the time of a delivery. No sample counts for more than its
// instance's timeout, or one outage would be remembered for long.
func (e *Engine) observe(s *slot, took time.Duration) {
	d, took := e.delaysOf(s.source), min(took, s.timeout)
	d.deviation += ((took - d.smoothed).Abs() - d.deviation) / 4
	d.smoothed += (took - d.smoothed) / 8
	d.longestGap -= max(d.longestGap-took, 0) / 4
	if e.observed++; s.delivered().Contents.Messages == 0 {
		return
	}
	if e.loaded++; e.loaded == e.cluster.Faults+coldDeliveries {
		e.nextPooling = e.now
		e.poolDelays()
	}
}

func (e *Engine) observeGap(s *slot, gap time.Duration) {
	d := e.delaysOf(s.source)
	d.longestGap = max(d.longestGap, min(gap, s.timeout))
}

// forgetRetiredDelays keeps the keys that were retired after an epoch from counting toward
// the f+1. They may have been faulty, and the new f does not allow for them.
func (e *Engine) forgetRetiredDelays(after wire.Epoch) {
	for id, m := range e.cluster.Members {
		if m.Left != 0 || m.Keyed > after {
			e.streams[id].delays = nil
		}
	}
}

// timeoutOf is how long one of a source's instances may make no progress.
func (e *Engine) timeoutOf(source wire.MemberID) time.Duration {
	return min(max(e.streams[source].delays.timeout(), e.timeout()), e.timing.MaxTimeout)
}

// poolDelays works out the common timeout, a few times in each.
func (e *Engine) poolDelays() {
	if e.now < e.nextPooling {
		return
	}
	e.nextPooling = e.now + e.timing.MinTimeout/4
	common := e.timing.MinTimeout
	if e.loaded < e.cluster.Faults+coldDeliveries {
		common = e.coldTimeout()
	}
	var longer []time.Duration
	for source := range e.streams {
		d := e.streams[source].delays
		if d == nil {
			continue
		}
		d.longestGap -= d.longestGap / 16
		if e.observed-d.observed >= outdatingDeliveries && e.now-d.measured > 2*e.timeoutOf(wire.MemberID(source)) {
			*d = delays{}
		}
		if d.timeout() > common {
			longer = append(longer, d.timeout())
		}
	}
	if slices.Sort(longer); len(longer) > e.cluster.Faults {
		common = longer[len(longer)-1-e.cluster.Faults]
	}
	e.common = min(common, e.timing.MaxTimeout)
	e.overload = min(max(4*e.commonStall(), e.overload-e.overload/16), e.timing.MaxTimeout)
}

// commonStall is how long the recoveries of f+1 sources have lasted. In an overload
// no delivery comes to be measured, and each new recovery would add to the load.
func (e *Engine) commonStall() time.Duration {
	var stalls []time.Duration
	for _, source := range e.active {
		if s := e.find(source, e.log.Delivered(source)+1); s != nil && s.recovering != never && !s.distrusted {
			stalls = append(stalls, e.since(s.recovering))
		}
	}
	if slices.Sort(stalls); len(stalls) > e.cluster.Faults {
		return stalls[len(stalls)-1-e.cluster.Faults]
	}
	return 0
}
