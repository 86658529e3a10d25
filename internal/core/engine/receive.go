package engine

import (
	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Receive implements Machine.
func (e *Engine) Receive(c Checked) {
	from, m := c.from, &c.message
	if c.verdict != passed || m.Epoch != e.epochs.in || !e.epochs.running || !e.isPeer(from) || m.Kind.SpansEpochs() {
		e.receiveAcross(&c)
		return
	}
	if m.Kind.IsVote() {
		e.onVote(from, m)
		return
	}
	if !e.affords(from, m) {
		return
	}
	switch m.Kind {
	case wire.KindNotify:
		e.noteNotify(m, len(m.Body))
		e.takeNotify(m, c.Contents())
	case wire.KindCodedNotify, wire.KindPiece:
		e.onPiece(from, m)
	case wire.KindBusy:
		e.onBusy(from, m)
	case wire.KindRecoverNone, wire.KindRecoverEcho, wire.KindRecoverReady:
		e.onRecover(from, m)
	case wire.KindReply, wire.KindHeader:
		e.onHeader(from, m)
	case wire.KindBody:
		e.onBody(from, m, c.Contents())
		e.takeKept(m)
	case wire.KindClosing:
		e.onClosing(from, m.Payload)
	case wire.KindAskHeader:
		e.onAskHeader(from, m)
	case wire.KindNoHeader:
		e.onNoHeader(from, m)
	case wire.KindAskNotify:
		e.onAskNotify(from, m)
	case wire.KindProgress:
		e.onProgress(from, m.Marks)
	case wire.KindAskHello:
		e.onAskHello(from)
	case wire.KindHello:
		e.onHello(from, m.Payload)
	case wire.KindDigests:
		e.onDigests(from, m)
	case wire.KindRangeEnd:
		e.onRangeEnd(from, m)
		e.onOfferEnd(from, m)
	case wire.KindBeacon:
		e.beacon.Receive(from, m.Body)
	case wire.KindAskBody, wire.KindAskDigests, wire.KindAskRange:
		e.onRequest(from, m)
	}
}

// onRequest leaves the answer to the driver. By the time that the step is
// released, all that the log holds now is on disk.
func (e *Engine) onRequest(from wire.MemberID, m *wire.Message) {
	p := &e.peers[from]
	if p.server == nil {
		p.server = archive.NewServer(e.self, e.cluster.Faults)
	}
	durable := e.log.Delivered(m.Source)
	if cert := e.epochs.chain.Ending(m.Epoch); cert != nil {
		durable = min(durable, cert.Cut.Length(m.Source)) // the asker would take later headers for forgeries
	}
	e.step.Requests = append(e.step.Requests, Request{Peer: from, Message: *m, Server: p.server, At: e.now, Durable: durable, EpochID: e.cluster.EpochID()})
}

// onVote is the hot path. It allocates nothing for an instance that is open.
func (e *Engine) onVote(from wire.MemberID, m *wire.Message) {
	s := e.find(m.Source, m.Number)
	if s == nil || s.instance == nil {
		e.keepEarly(from, m)
		return
	}
	switch s.instance.Receive(&e.out, from, m.Kind, m.Digest, nil) {
	case protocol.Counted:
		e.noteProgress(s, m.Kind)
		e.apply(s)
	case protocol.NeedsHeader:
		e.keepEarly(from, m)
	}
}

func (e *Engine) takeNotify(m *wire.Message, contents wire.Contents) {
	s := e.admit(m.Source, m)
	if s == nil {
		e.compareWithLog(m)
		return
	}
	e.dropPieces(s)
	if s.instance.Notified() == nil {
		e.pace(s, m, contents)
		s.progressed, s.spreadBy = e.now, e.now+min(transit(len(m.Body)), e.timing.MaxTimeout)
	}
	if s.instance.Notify(&e.out, m.Header, m.Digest, contents, m.Share) {
		archive.PutBody(e.journal, m.Header, m.Digest, m.Body)
	}
	e.countEarly(s, m)
	e.apply(s)
}

// onRecover answers with REPLY if the instance is delivered here, and otherwise
// counts the RECOVER.
func (e *Engine) onRecover(from wire.MemberID, m *wire.Message) {
	if header, digest := e.deliveredHeader(m.Source, m.Number); header != nil {
		e.send(from, wire.WithHeader(wire.KindReply, header))
		if m.Kind.HasHeader() && m.Digest != digest {
			e.equivocated(header, m.Header)
		}
	} else if m.Kind.HasHeader() {
		e.onHeader(from, m)
	} else {
		e.onVote(from, m)
	}
}

// onHeader takes a bare header, or a RECOVER or REPLY that carries one.
func (e *Engine) onHeader(from wire.MemberID, m *wire.Message) {
	s := e.admit(from, m)
	if s == nil {
		return
	}
	e.countEarly(s, m)
	if m.Kind != wire.KindHeader {
		s.instance.Receive(&e.out, from, m.Kind, m.Digest, m.Header)
	}
	e.apply(s)
}

func (e *Engine) onBody(from wire.MemberID, m *wire.Message, contents wire.Contents) {
	if e.takeChased(from, m, contents) || e.takeOffer(from, m, contents) {
		return
	}
	s := e.find(m.Source, m.Number)
	switch {
	case s == nil || s.instance == nil:
	case e.forgotten(s) && s.instance.Find(m.Digest) != nil:
		e.announce(s, m.Header, m.Digest, m.Body, contents)
	default:
		e.offerBody(s, m, contents)
		e.apply(s)
	}
}

func (e *Engine) offerBody(s *slot, m *wire.Message, contents wire.Contents) {
	if wanted := s.instance.Wants(); wanted != nil && wanted.Digest == m.Digest && !s.instance.Decided() {
		e.pace(s, m, contents)
	}
	if s.instance.Body(&e.out, m.Digest, contents) {
		archive.PutBody(e.journal, m.Header, m.Digest, m.Body)
	}
}

// admit returns the started slot for a message's header, or nil if the instance
// is in the log or past the horizon.
func (e *Engine) admit(from wire.MemberID, m *wire.Message) *slot {
	e.noteSigned(m.Header)
	st := &e.streams[m.Source]
	st.shown = max(st.shown, m.Number)
	if from == m.Source && !e.beacon.Convicted(from) {
		st.stirred = e.now
	}
	s := e.ensure(m.Source, m.Number)
	if s == nil {
		e.suspectGap(m)
		return nil
	}
	if s.instance == nil {
		e.start(s, m.Header, m.Digest)
	} else if first := s.instance.Values()[0]; first.Digest != m.Digest {
		e.equivocated(first.Header, m.Header)
	}
	e.checkTrust(s)
	return s
}

// deliveredHeader returns the header that this member has delivered for an
// instance of this epoch, or nil. One of an earlier epoch would pass for a forgery.
func (e *Engine) deliveredHeader(source wire.MemberID, number uint64) (*wire.Header, wire.Digest) {
	if v := e.find(source, number).delivered(); v != nil {
		return v.Header, v.Digest
	}
	if number > e.log.Delivered(source) || e.epochs.chain.EpochOf(source, number) != e.cluster {
		return nil, wire.Digest{}
	}
	entry, _, err := archive.Instance(e.journal.Reader(), source, number)
	e.journal.Fail(err)
	return entry.Header, entry.Digest
}

func (e *Engine) compareWithLog(m *wire.Message) {
	if header, digest := e.deliveredHeader(m.Source, m.Number); header != nil && digest != m.Digest {
		e.equivocated(header, m.Header)
	}
}

func (e *Engine) equivocated(first, second *wire.Header) {
	if !e.beacon.Convicted(first.Source) {
		e.blame(first.Source, "signed two headers for one instance")
		e.beacon.Equivocated(first, second)
	}
}
