package engine

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// stream is one source's run of instances: the paper's Algorithm 2. They are
// decided in any order, and enter the log in the source's.
type stream struct {
	// open[i] is the i+1st instance after the last one in the log, or nil.
	open []*slot
	// recoveryDebt runs ahead of the clock as this source causes recoveries.
	recoveryDebt instant
	listed       bool // in Engine.active
	// shown is the highest instance that is known to exist, and notified the
	// highest whose NOTIFY has come.
	shown, notified uint64
	// stirred is when there was last a reason to speak of its open instances.
	stirred instant
	// lead and delays are made when first needed.
	lead   *lead
	delays *delays
	// revote is nil unless old instances are being voted on again.
	revote *revote
	// owed is the most that a peer has claimed in its greeting, if the store was replaced.
	owed uint64
	// pieceBytes is the room that its assemblies take. miscut says that its pieces are refused.
	pieceBytes int
	miscut     bool
}

// slot is an instance that is not yet in the log.
type slot struct {
	source wire.MemberID
	number uint64
	// instance is nil until a valid header comes. Until then votes wait in early.
	instance    *protocol.Instance
	early       []earlyVote
	earlyVoters bitset.Set

	opened     instant
	timeout    time.Duration     // its source's, when it opened
	spreadBy   instant           // when its body has had time to reach everyone
	progressed instant           // when it last made progress that a correct member had part in
	votes      [voteKinds]uint16 // how many have counted, by kind
	recovering instant           // when this member sent RECOVER, or never
	resumeAt   instant           // when a paused echo may go, or never

	headers, body, resend retry
	// askedOf were asked for the body at askedAt, in the last of bodyAsks tries.
	askedOf   []wire.MemberID
	askedAt   instant
	bodyAsks  int
	fetchFrom int // the place in a rotation over peers

	// The source keeps its own body, to send NOTIFY again, and notes when each
	// peer that has had that may have it once more.
	ownBody    []byte
	ownHeader  *wire.Header
	renotified map[wire.MemberID]retry

	// assembly is nil unless pieces of its body have come.
	assembly *assembly

	coded           bool // this member, its source, has sent it in pieces
	distrusted      bool // its witnesses are not believed, so recovery cannot wait
	paced           bool // its source has been charged for it
	offered         bool // a holder has sent its body, to be voted on again
	unsaved, stored bool
}

// retry is when to try something next, and how often it has been tried.
type retry struct {
	at       instant
	attempts int
}

// find returns an instance's slot, or nil.
func (e *Engine) find(source wire.MemberID, number uint64) *slot {
	open := e.streams[source].open
	// A number that is in the log wraps around to a huge offset.
	if offset := number - e.log.Delivered(source) - 1; offset < uint64(len(open)) {
		return open[offset]
	}
	return nil
}

// ensure returns an instance's slot, making it if need be. It returns nil for
// one that is in the log, or past the horizon.
func (e *Engine) ensure(source wire.MemberID, number uint64) *slot {
	st, offset := &e.streams[source], number-e.log.Delivered(source)-1
	if offset >= e.horizon {
		return nil
	}
	for uint64(len(st.open)) <= offset {
		st.open = append(st.open, nil)
	}
	if st.open[offset] == nil {
		st.open[offset] = &slot{
			source: source, number: number, recovering: never, resumeAt: never,
			headers: retry{at: e.now + e.patience()}, body: retry{at: e.now + e.timeoutOf(source)/4},
			fetchFrom: int(number % wire.MaxMembers),
		}
		e.openSlots++
		e.needSweep()
		if !st.listed {
			st.listed, e.active = true, append(e.active, source)
		}
	}
	return st.open[offset]
}

// start fixes an instance's witnesses and starts its timer. Only a valid header
// may, or one faulty member could push everyone's future instances into recovery.
func (e *Engine) start(s *slot, header *wire.Header, digest wire.Digest) {
	s.instance = protocol.New(&e.rules, e.beacon.Committee(s.source, s.number), header, digest)
	s.opened, s.progressed, s.timeout = e.now, e.now, e.timeoutOf(s.source)
	e.streams[s.source].stirred = e.now
}

// apply carries out what the instance has put into the outbox.
func (e *Engine) apply(s *slot) {
	if s.distrusted {
		s.instance.Timeout(&e.out)
	}
	if !e.out.Changed {
		return
	}
	e.sendVotes(s, nil)
	e.streams[s.source].stirred = e.now
	if !s.unsaved {
		s.unsaved, e.unsaved = true, append(e.unsaved, s)
	}
	if s.recovering == never && s.instance.Recovering() {
		s.recovering, s.resend.at = e.now, e.now+e.timeoutOf(s.source)
		e.chargeRecovery(s.source)
	}
	if s.instance.Delivered() != nil {
		e.measure(s)
		e.extendLog(s.source)
	}
}

// sendVotes empties the outbox. A vote for all goes to audience, if there is one.
func (e *Engine) sendVotes(s *slot, audience []wire.MemberID) {
	for _, vote := range e.out.Votes {
		send := Send{To: audience, Message: voteMessage(s, vote)}
		switch vote.Audience {
		case protocol.OnePeer:
			send.To = Only(vote.Peer)
		case protocol.Witnesses:
			committee := s.instance.Committee()
			if len(committee.Potential) == 0 || (audience != nil && !committee.V.Has(int(audience[0]))) {
				continue
			}
			if audience == nil {
				send.To = committee.Potential
			}
		}
		e.step.Sends = append(e.step.Sends, send)
	}
	e.out.Reset()
}

func voteMessage(s *slot, vote protocol.Vote) wire.Message {
	if vote.Kind.HasHeader() {
		return wire.WithHeader(vote.Kind, vote.Value.Header)
	}
	m := wire.Message{Kind: vote.Kind, Source: s.source, Number: s.number}
	if vote.Value != nil {
		m.Digest = vote.Value.Digest
	}
	return m
}

// measure feeds the timeout. Time spent waiting for silent witnesses is left
// out, or each timeout would lengthen the next.
func (e *Engine) measure(s *slot) {
	switch in := s.instance; {
	case in.Path() == protocol.CaughtUp:
	case s.distrusted && !in.Validated():
		// It began recovery at once, and then waited for the others to time out.
	case in.Recovering() && !in.Validated():
		e.observe(s, e.now-s.recovering)
	default:
		e.observe(s, e.now-s.opened)
	}
}

// extendLog moves a source's delivered instances into the log, in order.
func (e *Engine) extendLog(source wire.MemberID) {
	st := &e.streams[source]
	for len(st.open) > 0 && st.open[0].delivered() != nil {
		s := st.open[0]
		last := copy(st.open, st.open[1:])
		st.open[last], st.open = nil, st.open[:last]
		e.commit(s)
	}
}

// delivered is the slot's delivered value, or nil. The slot may be nil.
func (s *slot) delivered() *protocol.Value {
	if s == nil || s.instance == nil {
		return nil
	}
	return s.instance.Delivered()
}

// value is the slot's value with this digest, or nil. The slot may be nil.
func (s *slot) value(digest wire.Digest) *protocol.Value {
	if s == nil || s.instance == nil {
		return nil
	}
	return s.instance.Find(digest)
}

func (e *Engine) commit(s *slot) {
	v, committee, path := s.delivered(), s.instance.Committee(), s.instance.Path()
	entry := e.log.Append(v.Header, v.Digest, v.Contents.Messages, committee == nil || committee.V.Has(int(e.self)))
	delivery := DeliveryOf(entry, path)
	if delivery.Epoch = e.epochs.in; s.source == e.self && s.number <= e.source.resendUntil {
		delivery.Proposed = e.firstDigest(v)
	}
	e.step.Deliveries = append(e.step.Deliveries, delivery)
	if path == protocol.Recovered {
		e.recovered++
	}
	e.beacon.Delivered(v.Header, v.Share, e.notesOf(v), e.arrivalOf(s))
	if s.source == e.self {
		e.finishOwn(s)
	}
	e.auditRelay(s, v)
	e.discard(s)
}

func (e *Engine) notesOf(v *protocol.Value) [][]byte {
	if v.Contents.Notes == 0 {
		return nil
	}
	return wire.Notes(e.storedBody(v))
}

func (e *Engine) storedBody(v *protocol.Value) []byte {
	body, err := archive.Body(e.journal.Reader(), v.Header, v.Digest)
	e.journal.Fail(err)
	return body
}

// discard frees all that a slot in the log still holds, in memory and on disk.
func (e *Engine) discard(s *slot) {
	for _, loser := range s.instance.Values() {
		if loser.HasBody && loser != s.delivered() {
			archive.DeleteBody(e.journal, loser.Header, loser.Digest)
		}
	}
	e.forget(s)
}

// forget drops a slot's record and its early votes.
func (e *Engine) forget(s *slot) {
	if s.stored {
		archive.DeleteOpen(e.journal, s.source, s.number)
	}
	s.unsaved = false
	e.dropEarly(s)
	e.dropPieces(s)
	e.openSlots--
}

// saveSlots writes each changed instance once a step, however often it changed.
func (e *Engine) saveSlots() {
	for _, s := range e.unsaved {
		if s.unsaved {
			archive.PutOpen(e.journal, s.source, s.number, s.instance.Record())
			s.unsaved, s.stored = false, true
		}
	}
	clear(e.unsaved)
	e.unsaved = e.unsaved[:0]
}
