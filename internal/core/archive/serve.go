package archive

import (
	"errors"

	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	// DigestsPerAnswer is how many instances one answer vouches for.
	DigestsPerAnswer = 256
	// RangeBytes is the size at which the answer to a range request is cut short.
	RangeBytes = 2 << 20
)

// Serves reports whether Serve answers requests of this kind.
func Serves(kind wire.Kind) bool {
	return kind == wire.KindAskBody || kind == wire.KindAskDigests || kind == wire.KindAskRange
}

// Serve answers a peer's request from the store alone, so a node can do it away
// from the engine, and a greedy peer slows nobody else. What it reads may not be
// synced yet. That is safe: it sends only what another source has signed, or the
// cluster has decided. The member's own open instances leave by NOTIFY alone.
func Serve(r kv.Reader, clusterID [32]byte, self wire.MemberID, request wire.Message, send func(wire.Message)) error {
	switch request.Kind {
	case wire.KindAskBody:
		return serveBody(r, clusterID, self, request, send)
	case wire.KindAskDigests:
		return serveDigests(r, request, send)
	default:
		return serveRange(r, request, send)
	}
}

func serveBody(r kv.Reader, clusterID [32]byte, self wire.MemberID, request wire.Message, send func(wire.Message)) error {
	header, err := findHeader(r, clusterID, self, request)
	if header == nil {
		return err
	}
	body, err := Body(r, header, request.Digest)
	if err == nil {
		send(wire.WithPayload(wire.KindBody, &wire.Payload{Header: header, Body: body}))
	} else if !errors.Is(err, errNoBody) { // a losing value's body may be dropped at any time
		return err
	}
	return nil
}

// findHeader looks among the open instances first, because an instance moves
// from there to the log while we look.
func findHeader(r kv.Reader, clusterID [32]byte, self wire.MemberID, request wire.Message) (*wire.Header, error) {
	record, _, err := r.Get(instanceKey(openPrefix, request.Source, request.Number))
	if err != nil {
		return nil, err
	}
	for _, v := range protocol.RecordedValues(clusterID, record) {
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

func serveDigests(r kv.Reader, request wire.Message, send func(wire.Message)) error {
	entries, err := Instances(r, request.Source, request.Number, DigestsPerAnswer)
	if err != nil {
		return err
	}
	digests := make([]wire.Digest, len(entries))
	for i := range entries {
		digests[i] = entries[i].Digest
	}
	send(wire.Message{Kind: wire.KindDigests, Source: request.Source, Number: request.Number, Payload: &wire.Payload{Digests: digests}})
	return nil
}

func serveRange(r kv.Reader, request wire.Message, send func(wire.Message)) error {
	entries, err := Instances(r, request.Source, request.Number, request.Count)
	if err != nil {
		return err
	}
	next, sent := request.Number, 0
	for _, entry := range entries {
		if sent >= RangeBytes {
			break
		}
		body, err := Body(r, entry.Header, entry.Digest)
		if err != nil {
			return err
		}
		send(wire.WithPayload(wire.KindBody, &wire.Payload{Header: entry.Header, Body: body}))
		next, sent = next+1, sent+len(body)
	}
	send(wire.Message{Kind: wire.KindRangeEnd, Source: request.Source, Number: next})
	return nil
}
