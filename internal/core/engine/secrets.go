package engine

import (
	"github.com/witnesscast/witnesscast/internal/core/beacon"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// This file is where the engine and its beacon meet.

type beaconOutbox struct{ engine *Engine }

func (o beaconOutbox) Send(to wire.MemberID, data []byte) {
	o.send(to, wire.Message{Kind: wire.KindBeacon, Payload: &wire.Payload{Body: data}})
}

// send is silent in an epoch that has ended, or that the log has not reached.
func (o beaconOutbox) send(to wire.MemberID, m wire.Message) {
	if o.engine.epochs.running && o.engine.isPeer(to) {
		o.engine.send(to, m)
	}
}

func (o beaconOutbox) Blame(peer wire.MemberID, reason string) { o.engine.blame(peer, reason) }

func (o beaconOutbox) AskProgress(peer wire.MemberID) {
	o.send(peer, wire.Message{Kind: wire.KindAskHello})
}

// arrivalOf tells the beacon whether the others delivered an instance at about this time.
func (e *Engine) arrivalOf(s *slot) beacon.Arrival {
	switch {
	case s.instance.Path() == protocol.CaughtUp, s.offered:
		return beacon.Missed
	case e.now-s.opened > 8*e.timing.MinTimeout:
		return beacon.Delayed
	}
	return beacon.OnTime
}

// pace holds back the echo for a source that sends far too much that users never
// see. It goes by the first body, whether NOTIFY or a peer brought that.
func (e *Engine) pace(s *slot, m *wire.Message, contents wire.Contents) {
	if s.paced || s.source == e.self || e.replays(s) {
		return
	}
	s.paced = true
	unseen := beacon.Unseen{Secret: m.Header.Commitment != nil, Empty: contents.Messages == 0, Notes: contents.Notes}
	if contents.Notes > 0 {
		for _, note := range wire.Notes(m.Body) {
			unseen.NoteBytes += len(note)
		}
	}
	if at := e.beacon.EchoAt(s.source, unseen); at.After(e.epoch.Add(e.now)) {
		s.resumeAt = at.Sub(e.epoch)
		s.instance.Pause()
	}
}
