package engine

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Bodies on their way.
//
// A large body takes seconds on a thin link, and nothing shows for it until its
// last byte. To ask again meanwhile would only queue copies behind it. So the
// driver says when part of one arrives, and the member waits while that goes on.
// Each wait has an end, since a faulty peer can dribble bytes for ever.

// slowestKiB is the time that a KiB takes on the thinnest link that is allowed
// for: 1 Mbit/s. On a thinner one a body may be sent more than once.
const slowestKiB = time.Second / 128

// transit is how long some bytes may be on their way.
func transit(bytes int) time.Duration { return slowestKiB * time.Duration(bytes) >> 10 }

func (e *Engine) maxBody() int { return wire.MaxBody(e.cluster.MessageCeiling()) }

// Arriving says that part of a large message has come from peer, and that more
// is to follow.
func (e *Engine) Arriving(peer wire.MemberID, kind wire.Kind) {
	switch p, until := &e.peers[peer], e.now+e.timing.MinTimeout; kind {
	case wire.KindNotify, wire.KindCodedNotify:
		p.notifyingUntil = until
	case wire.KindPiece:
		p.relayingUntil = until
	case wire.KindBody:
		p.servingUntil = until
	}
}

// answerComing reports whether a peer's link is bringing a body, which may be the answer to
// a request or ahead of it. A request from before the link came up is taken for lost.
func (e *Engine) answerComing(peer wire.MemberID, asked instant) bool {
	p := &e.peers[peer]
	return p.linkedAt <= asked && e.now < max(p.notifyingUntil, p.servingUntil, p.relayingUntil)
}

// noteNotify follows a source's NOTIFYs, which it sends in order.
func (e *Engine) noteNotify(m *wire.Message, bodyBytes int) {
	e.noteBusy(m.Source, bodyBytes)
	if st := &e.streams[m.Source]; m.Number > st.notified {
		st.notified = m.Number
	} else {
		e.peers[m.Source].notifyingUntil = 0
	}
}

// notifyComing reports whether an instance's NOTIFY, awaited since then, may be
// on the link or queued behind what is. A source can hold up only its own stream
// in this way.
func (e *Engine) notifyComing(source wire.MemberID, number uint64, since instant) bool {
	return e.now < e.peers[source].notifyingUntil && number > e.streams[source].notified &&
		e.now-since < max(2*e.timing.MaxTimeout, transit(e.maxBody()))
}

// bodyComing reports whether a peer that was last asked for s's body is sending one.
func (e *Engine) bodyComing(s *slot) bool {
	for _, peer := range s.askedOf {
		if p := &e.peers[peer]; p.linkedAt <= s.askedAt && e.now < p.servingUntil {
			return e.now-s.askedAt < transit(e.maxBody())
		}
	}
	return false
}

// nextIsComing reports whether to put off a chase. Only the first peer asked for
// a body can do that, or faulty ones could take turns.
func (e *Engine) nextIsComing(source wire.MemberID) bool {
	next := e.log.Delivered(source) + 1
	s := e.find(source, next)
	return e.notifyComing(source, next, e.streams[source].lead.due) || e.piecesComing(s) || (s != nil && s.bodyAsks == 1 && e.bodyComing(s))
}

// awaitsBody reports whether s's body is on its way, or a chase is about to bring it.
func (e *Engine) awaitsBody(s *slot) bool {
	return e.notifyComing(s.source, s.number, s.opened) || e.piecesComing(s) || e.bodyComing(s) || e.findChase(s.source).vouchedFor(s.number) != nil
}
