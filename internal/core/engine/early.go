package engine

import (
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// MaxEarlyVotes bounds the votes of one peer that wait for their headers. Past
// it they are dropped: a correct peer sends them again.
const MaxEarlyVotes = 4096

// earlyVote is a vote that came before the header of its value.
type earlyVote struct {
	digest wire.Digest // zero in a RECOVER for no value
	from   wire.MemberID
	kind   wire.Kind
	asked  bool // the voter has been asked for the header
}

// earlyKinds counts the kinds that can be early: six votes, and RECOVER for no value.
const earlyKinds = int(wire.KindRecoverNone-wire.KindEcho) + 1

func (v earlyVote) bit() int { return int(v.from)*earlyKinds + int(v.kind-wire.KindEcho) }

// keepEarly keeps a peer's first vote of each kind, until its header comes.
func (e *Engine) keepEarly(from wire.MemberID, m *wire.Message) {
	if m.Number <= e.log.Delivered(m.Source) || e.peers[from].earlyVotes >= MaxEarlyVotes {
		return
	}
	s := e.ensure(m.Source, m.Number)
	if s == nil {
		e.suspectGap(m)
		return
	}
	if s.earlyVoters == nil {
		s.earlyVoters = bitset.New(earlyKinds * len(e.peers))
	}
	if vote := (earlyVote{digest: m.Digest, from: from, kind: m.Kind}); s.earlyVoters.Add(vote.bit()) {
		e.peers[from].earlyVotes++
		s.early = append(s.early, vote)
	}
}

// countEarly counts the votes that were waiting for m's header.
func (e *Engine) countEarly(s *slot, m *wire.Message) {
	s.early = slices.DeleteFunc(s.early, func(vote earlyVote) bool {
		if vote.digest != m.Digest && vote.kind != wire.KindRecoverNone {
			return false
		}
		e.peers[vote.from].earlyVotes--
		s.instance.Receive(&e.out, vote.from, vote.kind, vote.digest, m.Header)
		return true
	})
}

// askVoters asks up to count more voters for their headers. Once all have been
// asked in vain, their votes are dropped.
func (e *Engine) askVoters(s *slot, count int) {
	asked := 0
	for i := range s.early {
		if vote := &s.early[i]; !vote.asked && asked < count {
			vote.asked = true
			asked++
			e.send(vote.from, wire.Message{Kind: wire.KindAskHeader, Source: s.source, Number: s.number, Digest: vote.digest})
		}
	}
	if asked == 0 {
		e.dropEarly(s)
	}
}

func (e *Engine) dropEarly(s *slot) {
	for _, vote := range s.early {
		e.peers[vote.from].earlyVotes--
	}
	s.early, s.earlyVoters = nil, nil
}

func (e *Engine) onAskHeader(from wire.MemberID, m *wire.Message) {
	if s := e.find(m.Source, m.Number); s != nil && s.instance != nil {
		v := s.instance.Find(m.Digest)
		if v == nil {
			v = s.instance.Values()[0]
		}
		e.send(from, wire.WithHeader(wire.KindHeader, v.Header))
	} else if header, _ := e.deliveredHeader(m.Source, m.Number); header != nil {
		e.send(from, wire.WithHeader(wire.KindHeader, header))
	} else if m.Source == from {
		e.send(from, wire.Message{Kind: wire.KindNoHeader, Source: m.Source, Number: m.Number})
	}
}
