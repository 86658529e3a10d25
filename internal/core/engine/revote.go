package engine

import (
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Voting again.
//
// Once members have lost their disks, an instance may be in f logs or fewer, and
// no chase can bring it. But it bears its source's signature, so a holder's BODY
// is as good as a NOTIFY that came late: it gives a faulty source no power that
// it lacked, and speaks for a correct one only what that has said. Members then
// vote by the usual rules, with the holders' REPLYs standing for their votes. No
// holder is trusted, and nothing is delivered on fewer votes than ever.
//
// A share cannot be passed on, so an instance with a secret needs its source.

// eagerTimeouts is for how many of the shortest timeouts after its start a member
// recovers such instances at once. Only a member that has started can have forgotten
// any, and a faulty source could otherwise force recoveries without end.
const eagerTimeouts = 300

// revote fetches a run of one source's instances from those who claim them.
type revote struct {
	source  wire.MemberID
	holders []wire.MemberID
	share   fairShare
	// until was signed before the chase failed, so no later instance is disturbed.
	until uint64
	// A batch ends at batchEnd, and is delivered before the next begins. It is half
	// a horizon, so that those who are a batch behind still keep its votes.
	batchEnd uint64
	// next has been the first undelivered instance since moved.
	next  uint64
	moved instant

	// server was asked for the bodies from askedFor on at askedAt, or never.
	server   wire.MemberID
	askedFor uint64
	askedAt  instant
}

// beginRevote follows a chase that has found no f+1 holders.
func (e *Engine) beginRevote(c *chase) {
	st := &e.streams[c.source]
	if st.revote != nil || e.beacon.Convicted(c.source) {
		return
	}
	r := &revote{source: c.source, until: st.shown, next: e.next(c), moved: e.now, askedAt: never}
	for _, peer := range e.peerOrder() {
		if c.has[peer] >= r.next {
			r.holders = append(r.holders, peer)
		}
	}
	if len(r.holders) > 0 {
		st.revote, e.revotes = r, append(e.revotes, r)
	}
}

func (e *Engine) pursueRevotes() {
	e.revotes = slices.DeleteFunc(e.revotes, func(r *revote) bool {
		if e.pursueRevote(r) {
			e.needSweep()
			return false
		}
		e.streams[r.source].revote = nil
		return true
	})
}

// pursueRevote reports false once the run is delivered, or has stalled.
func (e *Engine) pursueRevote(r *revote) bool {
	next, timeout := e.log.Delivered(r.source)+1, e.timeoutOf(r.source)
	if next > r.next {
		r.next, r.moved = next, e.now
	}
	if r.askedAt != never {
		waited := e.now - r.askedAt
		inTime := waited < timeout/4 || (e.answerComing(r.server, r.askedAt) && waited < transit(archive.RangeBytes+e.maxBody()))
		if inTime && e.firstUnoffered(r) <= r.batchEnd {
			return true
		}
		e.endOffer(r)
	}
	if next > r.until || e.now-r.moved > 2*timeout+timeout/4*instant(len(r.holders)) {
		return false
	}
	if next > r.batchEnd {
		r.batchEnd = min(r.until, next+e.horizon/2-1)
	}
	from := e.firstUnoffered(r)
	if from > r.batchEnd || e.findChase(r.source).vouchedFor(from) != nil || e.notifyComing(r.source, from, r.moved) {
		return true
	}
	r.server = slices.MinFunc(r.holders, func(a, b wire.MemberID) int { return int(r.share.used(a) - r.share.used(b)) })
	r.share.begin(r.server)
	r.askedFor, r.askedAt = from, e.now
	e.send(r.server, wire.Message{Kind: wire.KindAskRange, Source: r.source, Number: from, Payload: &wire.Payload{Count: int(r.batchEnd - from + 1)}})
	return true
}

func (e *Engine) firstUnoffered(r *revote) uint64 {
	number := r.next
	for number <= r.batchEnd && e.find(r.source, number).wasOffered() {
		number++
	}
	return number
}

func (e *Engine) endOffer(r *revote) {
	r.share.charge(r.server, max(e.since(r.askedAt), leastCharge))
	r.askedAt = never
}

// wasOffered reports whether a holder has nothing to add. The slot may be nil.
func (s *slot) wasOffered() bool {
	return s != nil && s.instance != nil && (s.offered || s.delivered() != nil || (s.instance.Notified() != nil && s.instance.Recovering()))
}

// onOfferEnd frees the server once it has brought something. One that has not is
// left to its deadline, so that refusals cannot spin.
func (e *Engine) onOfferEnd(from wire.MemberID, m *wire.Message) {
	r := e.streams[m.Source].revote
	if r != nil && r.askedAt != never && from == r.server && (r.askedFor <= e.log.Delivered(r.source) || e.find(r.source, r.askedFor).wasOffered()) {
		e.endOffer(r)
	}
}

// takeOffer reports whether a BODY belongs to the batch that is being voted on again.
func (e *Engine) takeOffer(from wire.MemberID, m *wire.Message, contents wire.Contents) bool {
	r := e.streams[m.Source].revote
	if r == nil || m.Number > r.batchEnd || e.find(m.Source, m.Number).wasOffered() {
		return false
	}
	s := e.admit(from, m)
	if s == nil {
		return true
	}
	s.offered = true
	s.distrusted = s.distrusted || e.eager()
	switch hasSecret := m.Header.Commitment != nil; {
	case s.instance.Notified() != nil:
	case hasSecret && s.source == e.self:
		e.announce(s, m.Header, m.Digest, m.Body, contents)
		return true
	case hasSecret:
		e.send(s.source, wire.Message{Kind: wire.KindAskNotify, Source: s.source, Number: s.number})
	default:
		if s.source == e.self {
			e.keepOwnBody(s, m.Body)
		}
		e.pace(s, m, contents)
		if s.instance.Notify(&e.out, m.Header, m.Digest, contents, nil) {
			archive.PutBody(e.journal, m.Header, m.Digest, m.Body)
		}
	}
	e.offerBody(s, m, contents)
	e.countEarly(s, m)
	e.apply(s)
	return true
}

func (e *Engine) eager() bool {
	return e.restoring != nil || (e.survey.restarted && e.now-e.survey.greetedAt < eagerTimeouts*e.timing.MinTimeout)
}

// repliesFreely reports whether to answer a RECOVER beyond the usual ration. A peer
// that votes again needs a REPLY for each instance, so it gets the log's worth once.
func (e *Engine) repliesFreely(to wire.MemberID, m *wire.Message) bool {
	p := &e.peers[to]
	if m.Kind == wire.KindAskHeader || p.lag <= e.horizon || p.freeReplies >= e.log.Total().Instances {
		return false
	}
	p.freeReplies++
	return true
}
