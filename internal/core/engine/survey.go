package engine

import (
	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// survey asks all peers where they stand. It runs at every start, and when the
// member has been out of touch.
type survey struct {
	// greeted says that a survey has ended since the start, so the member knows
	// which of its own numbers are used.
	greeted bool
	// restarted is false at the founding. greetedAt is when the first survey ended.
	restarted bool
	greetedAt instant

	// heard is nil between surveys.
	heard, reached bitset.Set
	answers        int
	quorumAt       instant
	ask            retry
}

func (s *survey) reach(peer wire.MemberID) {
	if s.greeted {
		return
	}
	if s.reached == nil {
		s.reached = bitset.New(wire.MaxMembers) // an epoch may add members meanwhile
	}
	s.reached.Add(int(peer))
}

func (e *Engine) surveying() bool { return e.survey.heard != nil }

// Resurvey says that the member was out of touch. It counts as behind until its
// peers show that it is not.
func (e *Engine) Resurvey() {
	if e.epochs.running {
		e.survey.ask = retry{}
		e.beginSurvey()
	}
}

func (e *Engine) beginSurvey() {
	s := &e.survey
	s.heard = bitset.New(len(e.peers))
	s.answers, s.quorumAt = 0, never
	e.askUnheard()
	e.countAnswer(e.self)
	e.needSweep()
}

func (e *Engine) askUnheard() {
	s := &e.survey
	for _, peer := range e.cluster.Roll() {
		if peer != e.self && !s.heard.Has(int(peer)) {
			e.send(peer, wire.Message{Kind: wire.KindAskHello})
		}
	}
	s.ask.at = e.now + e.backoff(e.patience(), min(s.ask.attempts, 3))
	s.ask.attempts++
}

func (e *Engine) sweepSurvey() {
	s := &e.survey
	switch {
	case !e.surveying():
		return
	case s.quorumAt != never && e.now-s.quorumAt >= e.surveyGrace():
		e.endSurvey()
	case e.now >= s.ask.at:
		e.askUnheard()
	}
	e.needSweep()
}

// surveyGrace is how long to wait for the rest once a quorum has answered. It is
// longer for a peer that is within reach, since it may hold a forgotten header.
func (e *Engine) surveyGrace() instant {
	var least instant
	if e.restoring != nil && !e.survey.greeted {
		least = e.restoring.wait // the quorum may have forgotten as much as this member
	}
	for peer := range e.survey.reached.All() {
		if !e.survey.heard.Has(peer) && e.isPeer(wire.MemberID(peer)) {
			return max(least, 2*e.timing.MinTimeout)
		}
	}
	return max(least, e.timing.MinTimeout/2)
}

// onAskHello tells a peer this member's progress, and the last header that the
// peer is known to have signed.
func (e *Engine) onAskHello(from wire.MemberID) {
	hello := &wire.Payload{Marks: e.log.Marks()}
	if header := e.lastHeader(from); header != nil {
		hello.Headers = []*wire.Header{header}
	}
	e.send(from, wire.Message{Kind: wire.KindHello, Payload: hello})
}

func (e *Engine) lastHeader(source wire.MemberID) *wire.Header {
	open := e.streams[source].open
	for i := len(open) - 1; i >= 0; i-- {
		if open[i] != nil && open[i].instance != nil {
			return open[i].instance.Values()[0].Header
		}
	}
	if e.log.Delivered(source) == 0 {
		return nil
	}
	header, _ := e.deliveredHeader(source, e.log.Delivered(source))
	return header
}

func (e *Engine) onHello(from wire.MemberID, hello *wire.Payload) {
	for _, header := range hello.Headers {
		e.noteSigned(header)
	}
	e.onProgress(from, hello.Marks)
	e.countAnswer(from)
}

func (e *Engine) countAnswer(from wire.MemberID) {
	s := &e.survey
	if s.heard == nil || !s.heard.Add(int(from)) {
		return
	}
	if s.answers++; s.answers == e.rules.Quorum() {
		s.quorumAt = e.now
	}
	if s.answers == e.cluster.Size() {
		e.endSurvey()
	}
}

func (e *Engine) endSurvey() {
	s := &e.survey
	if !s.greeted {
		s.greetedAt = e.now
	}
	s.greeted, s.heard, s.reached = true, nil, nil
}
