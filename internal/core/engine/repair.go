package engine

import (
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// maxBodyAsks bounds how many peers are asked for one body at a time.
const maxBodyAsks = 8

// repair asks for what an open instance lacks: headers for early votes, a body,
// or the source's NOTIFY. It first gives them time to arrive by themselves, and
// then asks more peers, less often.
func (e *Engine) repair(s *slot, inWindow bool) {
	lacksOwnHeader := s.instance == nil && e.forgotten(s)
	if attempt, due := e.due(&s.headers, e.patience(), len(s.early) > 0 || lacksOwnHeader); due {
		e.askVoters(s, 1<<min(attempt, 12))
		if lacksOwnHeader {
			e.seekOwnHeader(s)
		}
	}

	wanted := e.wantedBody(s)
	lacksNotify := s.instance != nil && s.source != e.self && s.instance.Notified() == nil
	lacks := (wanted != nil || lacksNotify) && inWindow && !e.dormant(s.source)
	if lacks && e.awaitsBody(s) {
		return
	}
	if _, due := e.due(&s.body, e.timeoutOf(s.source)/4, lacks); !due {
		return
	}
	if wanted != nil {
		e.askBody(s, wanted.Digest)
	}
	// Either answer brings the body, so the first try is one alone.
	if lacksNotify && (wanted == nil || s.bodyAsks > 1) {
		e.send(s.source, wire.Message{Kind: wire.KindAskNotify, Source: s.source, Number: s.number})
	}
}

// due reports whether it is time for another attempt, and how many came before.
func (e *Engine) due(r *retry, patience instant, needed bool) (attempt int, due bool) {
	if !needed {
		r.at = e.now + patience
	}
	if e.now < r.at {
		return 0, false
	}
	r.attempts++
	r.at = e.now + e.backoff(patience, r.attempts/2)
	return r.attempts - 1, true
}

// askBody asks one peer, then another, and then twice as many each time.
func (e *Engine) askBody(s *slot, digest wire.Digest) {
	order := e.peerOrder()
	s.askedOf, s.askedAt = s.askedOf[:0], e.now
	most := maxBodyAsks
	if e.forgotten(s) {
		most = len(order) // one peer alone may have it
	}
	for range min(1<<min(max(s.bodyAsks-1, 0), 12), most, len(order)) {
		s.fetchFrom = (s.fetchFrom + 1) % len(order)
		s.askedOf = append(s.askedOf, order[s.fetchFrom])
		e.send(order[s.fetchFrom], wire.Message{Kind: wire.KindAskBody, Source: s.source, Number: s.number, Digest: digest})
	}
	s.bodyAsks++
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
