package engine

import (
	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// maxBodyAsks bounds how many peers are asked for one body at a time.
const maxBodyAsks = 8

// repair asks for what an open instance lacks: headers for early votes, a body,
// or the source's NOTIFY. It first gives them time to arrive by themselves, and
// then asks more peers, less often.
func (e *Engine) repair(s *slot, inWindow bool) {
	wanted := e.wantedBody(s)
	lacksNotify := s.instance != nil && s.source != e.self && s.instance.Notified() == nil
	lacksOwnHeader := s.instance == nil && e.forgotten(s)
	if len(s.early) == 0 && !lacksOwnHeader && (!inWindow || (wanted == nil && !lacksNotify)) {
		s.repair = retry{at: e.now + e.patience()}
		return
	}
	if e.now < s.repair.at {
		return
	}
	breadth := 1 << min(s.repair.attempts, 12)
	s.repair.attempts++
	s.repair.at = e.now + e.backoff(e.patience(), s.repair.attempts/2)

	e.askVoters(s, breadth)
	if wanted != nil && inWindow {
		e.sendToSome(&s.fetchFrom, min(breadth, maxBodyAsks), wire.Message{Kind: wire.KindAskBody, Source: s.source, Number: s.number, Digest: wanted.Digest})
	}
	if lacksNotify && inWindow {
		e.send(s.source, wire.Message{Kind: wire.KindAskNotify, Source: s.source, Number: s.number})
	}
	if lacksOwnHeader {
		e.seekOwnHeader(s)
	}
}

func (e *Engine) wantedBody(s *slot) *protocol.Value {
	if s.instance == nil {
		return nil
	}
	if v := s.instance.Wants(); v != nil || !e.forgotten(s) {
		return v
	}
	return s.instance.Values()[0]
}

// onAskNotify answers a peer once for each round of resending, since a body is
// costly to send and cheap to ask for.
func (e *Engine) onAskNotify(from wire.MemberID, m *wire.Message) {
	s := e.find(m.Source, m.Number)
	if s == nil || s.source != e.self || s.instance == nil || s.instance.Notified() == nil {
		return
	}
	if s.renotified == nil {
		s.renotified = bitset.New(len(e.peers))
	}
	if s.renotified.Add(int(from)) {
		e.renotify(s, from)
	}
}

// Connected implements Machine. Progress comes from state: whatever the link
// lost, the peer is told again all that this member has said of open instances.
func (e *Engine) Connected(peer wire.MemberID) {
	e.beacon.Connected(peer)
	e.survey.reach(peer, len(e.peers))
	e.send(peer, wire.Message{Kind: wire.KindAskHello})
	e.send(peer, e.progress())
	for _, source := range e.active {
		for _, s := range e.streams[source].open {
			if s == nil || s.instance == nil {
				continue
			}
			if source == e.self && s.instance.Notified() != nil {
				e.renotify(s, peer)
			}
			s.instance.Resend(&e.out)
			e.sendVotes(s, Only(peer))
		}
	}
}
