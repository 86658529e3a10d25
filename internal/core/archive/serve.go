package archive

import (
	"errors"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	// DigestsPerAnswer is how many instances one answer vouches for.
	DigestsPerAnswer = 256
	// RangeBytes is the size at which the answer to a range request is cut short.
	RangeBytes = 2 << 20
	// headerBytes is about what a BODY adds to its body.
	headerBytes = 128
	// entriesPerRead keeps a long range that is cut short from costing a long read.
	entriesPerRead = 32
)

// Server answers one peer's requests for stored data, within that peer's ration.
// It needs the store alone, so a driver can run it away from the engine, where
// a greedy peer slows nobody else.
type Server struct {
	self            wire.MemberID
	bodies, digests ration
}

// NewServer returns a server for one peer of self, in a cluster that bears this
// many faults.
func NewServer(self wire.MemberID, faults int) *Server {
	return &Server{self: self, bodies: newRation(faults), digests: newRation(faults)}
}

// Request is an ASK-BODY, ASK-DIGESTS or ASK-RANGE that waits for its answer.
type Request struct {
	Peer    wire.MemberID
	Message wire.Message
	Server  *Server
	// At is when it came, counted from any fixed start.
	At time.Duration
	// Durable is how many of the source's instances may be named. The store shows
	// later ones before they are synced, and f+1 names deliver: a name that a
	// power cut took back could leave one member alone with a delivery.
	Durable uint64
	// EpochID is that of the open instances.
	EpochID [32]byte
}

// Answer reads the store, and sends what was asked for. One peer's requests must
// be answered one at a time.
func (q *Request) Answer(r kv.Reader, reply func(wire.Message)) error {
	send := func(m wire.Message) {
		m.Epoch = q.Message.Epoch
		reply(m)
	}
	switch q.Message.Kind {
	case wire.KindAskBody:
		return q.answerBody(r, send)
	case wire.KindAskDigests:
		return q.answerDigests(r, send)
	default:
		return q.answerRange(r, send)
	}
}

// answerBody may send what is not synced yet. That is safe: another source has
// signed it, and a body is no vote. The member's own open instances leave by
// NOTIFY alone.
func (q *Request) answerBody(r kv.Reader, send func(wire.Message)) error {
	header, err := findHeader(r, q.EpochID, q.Server.self, q.Message)
	if header == nil || err != nil {
		return err
	}
	// A losing value's body may be dropped at any time.
	if _, err = q.sendBody(r, header, q.Message.Digest, send); errors.Is(err, errNoBody) {
		return nil
	}
	return err
}

// findHeader looks in the log last, because an instance moves there while we look.
func findHeader(r kv.Reader, epochID [32]byte, self wire.MemberID, request wire.Message) (*wire.Header, error) {
	if held, found, err := r.Get(heldKey(request.Digest)); found || err != nil {
		return wire.NewDecoder(held).Header(), err
	}
	record, _, err := r.Get(instanceKey(openPrefix, request.Source, request.Number))
	if err != nil {
		return nil, err
	}
	for _, v := range protocol.RecordedValues(epochID, record) {
		if v.Digest == request.Digest && v.HasBody && request.Source != self {
			return v.Header, nil
		}
	}
	entry, _, err := Instance(r, request.Source, request.Number)
	if entry.Digest != request.Digest {
		return nil, err
	}
	return entry.Header, err
}

// sendBody returns how many bytes it has sent, which is 0 past the ration, or
// for a body that waits to be mended or has just been pruned.
func (q *Request) sendBody(r kv.Reader, header *wire.Header, digest wire.Digest, send func(wire.Message)) (int, error) {
	if !q.Server.bodies.allows(q.At, header.Source, header.Number) {
		return 0, nil
	}
	body, err := Body(r, header, digest)
	if errors.Is(err, kv.ErrLost) || (errors.Is(err, errNoBody) && IsPruned(r, header.Source, header.Number)) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	size := headerBytes + len(body)
	q.Server.bodies.spend(q.At, header.Source, header.Number, size)
	send(wire.WithPayload(wire.KindBody, &wire.Payload{Header: header, Body: body}))
	return size, nil
}

// entries returns up to limit durable instances, from first on.
func (q *Request) entries(r kv.Reader, first uint64, limit int) ([]Entry, error) {
	if first == 0 || first > q.Durable || limit == 0 {
		return nil, nil
	}
	return Instances(r, q.Message.Source, first, int(min(uint64(limit), q.Durable-first+1)))
}

func (q *Request) answerDigests(r kv.Reader, send func(wire.Message)) error {
	source, first, ration := q.Message.Source, q.Message.Number, &q.Server.digests
	if !ration.allows(q.At, source, first) {
		return nil // a short answer would say that there are no more
	}
	entries, err := q.entries(r, first, DigestsPerAnswer)
	if err != nil {
		return err
	}
	digests := make([]wire.Digest, len(entries))
	for i, entry := range entries {
		digests[i] = entry.Digest
		ration.spend(q.At, source, entry.Header.Number, len(entry.Digest))
	}
	send(wire.Message{Kind: wire.KindDigests, Source: source, Number: first, Payload: &wire.Payload{Digests: digests}})
	return nil
}

func (q *Request) answerRange(r kv.Reader, send func(wire.Message)) error {
	source, next, count := q.Message.Source, q.Message.Number, q.Message.Count
	if !q.Server.bodies.allows(q.At, source, next) {
		count = 0
	}
	var page []Entry
	for sent := 0; count > 0 && sent < RangeBytes; count-- {
		if len(page) == 0 {
			var err error
			if page, err = q.entries(r, next, min(count, entriesPerRead)); err != nil {
				return err
			} else if len(page) == 0 {
				break
			}
		}
		size, err := q.sendBody(r, page[0].Header, page[0].Digest, send)
		if err != nil {
			return err
		}
		if size == 0 {
			break
		}
		page, next, sent = page[1:], next+1, sent+size
	}
	send(wire.Message{Kind: wire.KindRangeEnd, Source: source, Number: next})
	return nil
}
