package sim

import (
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim/checker"
)

// outlet is the world, as a member's released step meets it.
type outlet member

// Send implements engine.Outlet.
func (o *outlet) Send(send engine.Send) {
	m, w := (*member)(o), o.world
	if len(m.disk.unsynced) > 0 {
		id := checker.ID{Source: send.Message.Source, Number: send.Message.Number}
		w.checker.Report(checker.Durability, m.id, id, "sent %v before its step was on disk", send.Message.Kind)
	}
	m.send(send)
}

func (m *member) send(send engine.Send) {
	if m.machine == nil {
		return
	}
	w, receivers := m.world, send.To
	if receivers == nil {
		receivers = w.everyone
	}
	var f *frame
	for _, to := range receivers {
		if to == m.id || (m.faulty && !w.permits(m.id, to, send.Message)) {
			continue
		}
		if f == nil {
			if f = m.seal(to, send.Message); f == nil {
				return
			}
		}
		if m.linked(w.members[to]) {
			m.enqueue(to, f)
			w.checker.Sent(m.id, to, &send.Message)
		}
	}
}

// seal checks a message once for all its receivers. A NOTIFY with a share or a piece,
// the only kind whose check depends on the receiver, has just one.
func (m *member) seal(to wire.MemberID, message wire.Message) *frame {
	w := m.world
	checked, err := w.signatures.Check(m.id, to, message)
	if err != nil {
		w.checker.Blamed(to, m.id, err.Error())
		return nil
	}
	message = checked.Message()
	if message.Kind == wire.KindNotify || message.Kind == wire.KindCodedNotify {
		m.noteCommittee(&message)
	}
	w.checker.Said(m.id, &message)
	for _, watch := range w.hooks.sent {
		watch(m.id, message)
	}
	return newFrame(m.key, checked, &message)
}

// Deliver implements engine.Outlet.
func (o *outlet) Deliver(d engine.Delivery) {
	w := o.world
	w.checker.Delivered(o.id, d, &o.disk.durable)
	w.hash = mix(w.hash, uint64(o.id)<<48^uint64(d.Source)<<32^d.Number)
	if w.trace != nil {
		w.trace.delivered(o.id, d)
	}
	if !o.faulty {
		w.measure(d)
	}
	for _, watch := range w.hooks.delivered {
		watch(o.id, d)
	}
}

// Serve implements engine.Outlet. A node answers beside its next step, whose writes
// can be read before they are durable.
func (o *outlet) Serve(request engine.Request) {
	if o.machine != nil {
		o.requests, o.flushAt = append(o.requests, request), min(o.flushAt, o.now)
	}
}

func (m *member) answerRequests() {
	if len(m.requests) == 0 {
		return
	}
	m.transmit(m.now)
	for _, request := range m.requests {
		err := request.Answer(&m.disk, func(answer wire.Message) {
			m.world.checker.Answered(m.id, &answer, &m.disk.durable)
			m.send(engine.Send{To: engine.Only(request.Peer), Message: answer})
		})
		if err != nil {
			m.fail("stopped: %v", err)
		}
	}
	m.requests = m.requests[:0]
	m.transmit(m.now + 1)
}

// Fault implements engine.Outlet.
func (o *outlet) Fault(fault engine.Fault) { o.world.checker.Blamed(o.id, fault.Peer, fault.Reason) }
