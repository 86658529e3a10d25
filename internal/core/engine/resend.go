package engine

import (
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	// resendBurst is how many times in a row a peer that reconnects is told
	// everything at once. After that it is once in the shortest timeout.
	resendBurst = 4
	// smallBody is the most that is sent again without being asked for.
	smallBody = 16 << 10
)

// Connected implements Machine. Progress comes from state: whatever the link
// lost, the peer is told again all that this member has said of open instances.
func (e *Engine) Connected(peer wire.MemberID) {
	if int(peer) < len(e.peers) {
		e.peers[peer].linkedAt = e.now
		e.hastenErrands(peer)
	}
	if e.epochs.latest.Epoch > 0 {
		e.send(peer, e.standing())
	}
	if e.epochs.latest.Active(peer) {
		e.survey.reach(peer)
	}
	if !e.epochs.running || !e.isPeer(peer) {
		return
	}
	e.beacon.Connected(peer)
	e.send(peer, wire.Message{Kind: wire.KindAskHello})
	e.reconnect(peer)
}

func (e *Engine) reconnect(peer wire.MemberID) {
	e.peers[peer].connected = e.now
	if !slices.Contains(e.owedResends, peer) && !e.resendTo(peer) {
		e.owedResends = append(e.owedResends, peer)
		e.needSweep()
	}
}

func (e *Engine) sweepResends() {
	if e.owedResends = slices.DeleteFunc(e.owedResends, e.resendTo); len(e.owedResends) > 0 {
		e.needSweep()
	}
}

// resendTo reports false if the peer must wait, having reconnected too often.
func (e *Engine) resendTo(peer wire.MemberID) bool {
	p := &e.peers[peer]
	debt := max(p.resendDebt, e.now) + e.timing.MinTimeout
	if debt-e.now > resendBurst*e.timing.MinTimeout {
		return false
	}
	p.resendDebt = debt
	e.send(peer, e.progress())
	e.resendClosing(peer)
	for _, source := range e.active {
		for _, s := range e.streams[source].open {
			if s == nil || s.instance == nil || e.dormant(source) {
				continue
			}
			// A peer that has the header asks for the rest, if it lacks it.
			if v := s.instance.Notified(); source == e.self && v != nil && (len(s.ownBody) > smallBody || !e.renotify(s, peer)) {
				e.send(peer, wire.WithHeader(wire.KindHeader, v.Header))
			}
			s.instance.Resend(&e.out)
			e.sendVotes(s, Only(peer))
		}
	}
	return true
}

func (e *Engine) onAskNotify(from wire.MemberID, m *wire.Message) {
	if s := e.find(m.Source, m.Number); s != nil && s.source == e.self && s.instance != nil && s.instance.Notified() != nil {
		e.renotify(s, from)
	} else {
		e.notifyFromLog(from, m)
	}
}

// renotify sends NOTIFY again, unless the last one may still be on its way. A
// body is costly to send and cheap to ask for, so the pauses double.
func (e *Engine) renotify(s *slot, peer wire.MemberID) (sent bool) {
	onItsWay := transit(len(s.ownBody))
	last, repeated := s.renotified[peer]
	if !repeated && e.peers[peer].connected < s.opened {
		last.at = s.opened + onItsWay
	}
	if e.now < last.at {
		return false
	}
	if s.renotified == nil {
		s.renotified = make(map[wire.MemberID]retry)
	}
	s.renotified[peer] = retry{at: e.now + onItsWay + e.backoff(onItsWay+e.patience(), last.attempts), attempts: last.attempts + 1}
	e.send(peer, e.notification(s, s.instance.Notified().Header, peer))
	return true
}

// dormant reports whether to keep silent about a source's open instances. A
// faulty source can leave some that never end, and then go away.
//
// Nothing that is owed is lost. A correct source never falls silent about its own
// instances, and a member that has delivered one says so in every report. Either
// wakes the stream at each member that hears it, and votes count meanwhile.
func (e *Engine) dormant(source wire.MemberID) bool {
	return source != e.self && e.now-e.streams[source].stirred > 2*e.timing.MaxTimeout
}
