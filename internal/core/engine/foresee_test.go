package engine

import (
	"crypto/rand"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

func TestForeseeChangesNoVerdict(t *testing.T) {
	c, keys, err := cluster.Synthetic(4, cluster.Params{Faults: 1, Protocol: cluster.Bracha}, 1)
	if err != nil {
		t.Fatal(err)
	}
	for name, spoil := range map[string]func(*wire.Header){
		"nothing":        nil,
		"a signature":    func(h *wire.Header) { h.Signature[40] ^= 1 },
		"a number":       func(h *wire.Header) { h.Number++ },
		"another source": func(h *wire.Header) { h.Source = 0 },
		"no such source": func(h *wire.Header) { h.Source = 4 },
	} {
		const spoiled = 5
		headers := make([]*wire.Header, 12)
		for i := range headers {
			headers[i], _ = Sign(c, keys[i%4], wire.Header{Source: wire.MemberID(i % 4), Number: uint64(i + 1)}, nil)
		}
		if spoil != nil {
			spoil(headers[spoiled])
		}
		var frames [][]byte
		for _, header := range headers {
			notify := wire.WithPayload(wire.KindNotify, &wire.Payload{Header: header})
			frame, _ := notify.Encode(nil)
			frames = append(frames, frame, frame[:len(frame)/2])
		}
		checker := NewChecker(c)
		checker.Foresee(frames, rand.Reader)
		for i, header := range headers {
			good := spoil == nil || i != spoiled
			remembered := checker.remembers(signed{header.Digest(c.ID()), header.Signature})
			if _, err := checker.Check(1, 0, wire.WithHeader(wire.KindHeader, header)); remembered != good || (err == nil) != good {
				t.Errorf("spoiling %s: header %d was remembered: %v, and gave %v", name, i, remembered, err)
			}
		}
	}
}
