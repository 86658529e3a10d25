package engine

import (
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// sweepStreams runs the timers of every open instance.
func (e *Engine) sweepStreams() {
	if e.source.signed > e.log.Delivered(e.self) {
		e.ensure(e.self, e.log.Delivered(e.self)+1)
	}
	for _, source := range e.active {
		e.sweepStream(source)
	}
	e.active = slices.DeleteFunc(e.active, func(source wire.MemberID) bool {
		st := &e.streams[source]
		st.listed = len(st.open) > 0
		return !st.listed
	})
	if len(e.active) > 0 {
		e.needSweep()
	}
}

func (e *Engine) sweepStream(source wire.MemberID) {
	st := &e.streams[source]
	// Slots move as instances are delivered, so they are looked up by number.
	first := e.log.Delivered(source) + 1
	for number, end := first, first+uint64(len(st.open)); number < end; number++ {
		s := e.find(source, number)
		if s == nil || s.delivered() != nil {
			continue
		}
		// A correct source has at most a window of instances open. Those behind
		// them wait their turn, which bounds what a faulty source can cost.
		inWindow := number-first < uint64(e.cluster.Window)
		if s.instance != nil {
			e.runTimers(s, inWindow)
		}
		if s.delivered() == nil {
			e.repair(s, inWindow)
		}
		if s.instance == nil && len(s.early) == 0 && !e.forgotten(s) {
			st.open[number-e.log.Delivered(source)-1] = nil
			e.openSlots--
		}
	}
	for len(st.open) > 0 && st.open[len(st.open)-1] == nil {
		st.open = st.open[:len(st.open)-1]
	}
}

func (e *Engine) runTimers(s *slot, inWindow bool) {
	e.checkTrust(s)
	e.expirePieces(s)
	if e.now >= s.resumeAt {
		s.resumeAt, s.progressed = never, e.now
		s.instance.Resume(&e.out)
	}
	if inWindow && !s.instance.Recovering() && e.overdue(s) && e.mayRecover(s.source) && !e.awaitsBody(s) {
		s.instance.Timeout(&e.out)
	}
	e.apply(s)
	if inWindow && s.instance.Recovering() && s.delivered() == nil && e.now >= s.resend.at && !e.dormant(s.source) {
		s.resend.attempts++
		s.resend.at = e.now + e.backoff(e.timeoutOf(s.source), s.resend.attempts)
		s.instance.Resend(&e.out)
		e.sendVotes(s, nil)
	}
}

// voteKinds counts the votes that carry only a digest.
const voteKinds = wire.KindFallbackReady - wire.KindEcho + 1

// noteProgress takes a vote that has counted. It restarts the instance's timer if
// it has made this member vote, or is the f+1st of its kind since the last that
// did. Faulty members alone can do neither, so they cannot stretch a stall by
// dribbling votes. The wait for a vote in recovery says nothing of the network:
// it includes a timeout.
func (e *Engine) noteProgress(s *slot, kind wire.Kind) {
	if !kind.IsVote() {
		return
	}
	votes := &s.votes[kind-wire.KindEcho]
	if *votes++; int(*votes) <= e.cluster.Faults && !e.out.Changed {
		return
	}
	if s.recovering == never && (kind <= wire.KindValidate || s.instance.Committee() == nil) {
		e.observeGap(s, e.now-s.progressed)
	}
	*votes, s.progressed = 0, e.now
}

// overdue reports whether an instance has stalled. While votes still come it is
// only slow, and recovery would add to the load that slows it. Its own gaps raise
// its source's timeout, so that may only double while it is open, short of an overload.
// One that opened cold stays so: the first of a burst to finish are not its slowest.
func (e *Engine) overdue(s *slot) bool {
	timeout := max(min(e.timeoutOf(s.source), 2*s.timeout), min(s.timeout, e.coldTimeout()), e.overload)
	stalled := s.resumeAt == never && e.now-max(s.progressed, s.spreadBy, e.awakeSince) >= timeout
	return stalled || e.now-s.opened >= 2*e.timing.MaxTimeout
}

// mayRecover rations the recoveries that one source's instances start here: two
// windows at once, and after that two for each shortest timeout.
func (e *Engine) mayRecover(source wire.MemberID) bool {
	cost, limit := e.recoveryRation()
	return e.streams[source].recoveryDebt+cost <= e.now+limit
}

// chargeRecovery also counts those that this member only joins, or a faulty
// source could spend each member's ration in turn.
func (e *Engine) chargeRecovery(source wire.MemberID) {
	cost, limit := e.recoveryRation()
	debt := &e.streams[source].recoveryDebt
	*debt = min(max(*debt, e.now)+cost, e.now+limit)
}

func (e *Engine) recoveryRation() (cost, limit instant) {
	cost = e.timing.MinTimeout / 2
	return cost, cost * instant(2*e.cluster.Window)
}

// checkTrust stops believing an instance's witnesses once the adversary may
// have had time to corrupt them, or this member's view of them is stale. It
// stops believing the source once that is convicted.
func (e *Engine) checkTrust(s *slot) {
	if e.beacon.Convicted(s.source) {
		s.instance.Convict()
	}
	if e.corruptible && !s.distrusted && (e.beacon.Stale() || e.now-s.opened >= e.beacon.Lifetime()) {
		s.distrusted = true
		s.instance.Expire()
	}
}
