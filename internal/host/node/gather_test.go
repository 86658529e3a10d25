package node

import (
	"slices"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Every step waits for the flusher, so a peer must not get it to check much.
func TestReadsWithManySignaturesAreNotParked(t *testing.T) {
	frames := func(count int, m wire.Message) [][]byte {
		head, tail := m.Encode(nil)
		return slices.Repeat([][]byte{append(head, tail...)}, count)
	}
	header := &wire.Header{Number: 1}
	notify := wire.WithPayload(wire.KindNotify, &wire.Payload{Header: header})
	for name, c := range map[string]struct {
		others [][]byte
		parked bool
	}{
		"a window and its votes": {append(frames(cluster.DefaultWindow, notify), frames(100, wire.Message{Kind: wire.KindEcho})...), true},
		"many NOTIFYs":           {frames(100, notify), false},
		"many headers":           {frames(100, wire.WithHeader(wire.KindHeader, header)), false},
		"a closing's signatures": {frames(1, wire.Message{Kind: wire.KindClosing, Payload: &wire.Payload{}}), false},
	} {
		if worthParking(append(frames(1, notify), c.others...)) != c.parked {
			t.Errorf("%s: parked is %t", name, !c.parked)
		}
	}
	if worthParking([][]byte{{0xff}, {0}, {0x7f}}) {
		t.Error("frames of no kind are parked")
	}
}
