package engine

import (
	"sync"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Step is what came of some events: what to store, and what to do once it is
// stored.
type Step struct {
	Writes     []kv.Write
	Sends      []Send
	Deliveries []Delivery
	Faults     []Fault
	Requests   []Request
	// Overtaken are this member's own instances that a snapshot has jumped over. They
	// are delivered, but in no log here, and have no cursor.
	Overtaken []Delivery
	// Membership is nil unless it has changed.
	Membership *Membership
}

// Send is a message and its receivers.
type Send struct {
	// To is nil for everyone. It may include the sender, whom the driver skips.
	To      []wire.MemberID
	Message wire.Message
}

// Delivery is an instance that has entered the log.
type Delivery struct {
	Source wire.MemberID
	Number uint64
	Digest wire.Digest
	// Proposed is Digest, but for a batch of this member's that a cut had dropped.
	// It is then what Propose returned.
	Proposed wire.Digest
	Epoch    wire.Epoch
	FirstSeq uint64
	Count    int
	// Cursor is that of its last message.
	Cursor uint64
	Path   protocol.Path
}

// DeliveryOf describes a new entry in the log.
func DeliveryOf(entry archive.Entry, path protocol.Path) Delivery {
	return Delivery{
		Source: entry.Header.Source, Number: entry.Header.Number, Digest: entry.Digest, Proposed: entry.Digest,
		FirstSeq: entry.FirstSeq, Count: entry.Count, Cursor: entry.Cursor, Path: path,
	}
}

// Fault is something that a correct peer never does.
type Fault struct {
	Peer   wire.MemberID
	Reason string
}

// Request is a peer's request for stored data.
type Request = archive.Request

// Outlet is the world outside a member.
type Outlet interface {
	Send(Send)
	// Switch comes after a step's sends, which may be the last to a leaver, and
	// before its deliveries.
	Switch(*Membership)
	Deliver(Delivery)
	Fault(Fault)
	// Serve has a request answered, at once or later, or drops it.
	Serve(Request)
}

// Release waits for sync to make the step's writes durable, and only then lets
// the rest out. A member that crashes therefore remembers all that it has said.
func (s *Step) Release(sync func() error, out Outlet) error {
	if err := sync(); err != nil {
		return err
	}
	for _, send := range s.Sends {
		if send.Message.Kind == wire.KindCodedNotify {
			sendPieces(send.Message.Payload, out)
		} else {
			out.Send(send)
		}
	}
	if s.Membership != nil {
		out.Switch(s.Membership)
	}
	for _, delivery := range s.Deliveries {
		out.Deliver(delivery)
	}
	for _, fault := range s.Faults {
		out.Fault(fault)
	}
	for _, request := range s.Requests {
		out.Serve(request)
	}
	return nil
}

func (s *Step) silent() bool {
	return len(s.Sends)+len(s.Deliveries)+len(s.Faults)+len(s.Requests) == 0 && s.Membership == nil
}

var spareSteps = sync.Pool{New: func() any { return new(Step) }}

// NewStep returns an empty step.
func NewStep() *Step { return spareSteps.Get().(*Step) }

// Recycle lets a later step reuse this one's memory. It is optional.
func (s *Step) Recycle() {
	clear(s.Writes)
	clear(s.Sends)
	*s = Step{Writes: s.Writes[:0], Sends: s.Sends[:0], Deliveries: s.Deliveries[:0], Faults: s.Faults[:0], Requests: s.Requests[:0]}
	spareSteps.Put(s)
}

var memberIDs = func() (ids [wire.MaxMembers]wire.MemberID) {
	for i := range ids {
		ids[i] = wire.MemberID(i)
	}
	return ids
}()

// Only is a Send's To for one peer. It allocates nothing.
func Only(peer wire.MemberID) []wire.MemberID { return memberIDs[peer : peer+1 : peer+1] }
