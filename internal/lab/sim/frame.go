package sim

import (
	"encoding/binary"
	"math/bits"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// What TLS 1.3 over TCP, IPv4 and Ethernet adds to a write.
const (
	recordBytes    = 16 << 10
	recordOverhead = 22
	segmentBytes   = 1448
	// segmentOverhead is also the size of an ACK.
	segmentOverhead = 66
)

// frame is a message on its way. It is checked once, and all its receivers
// share it.
type frame struct {
	// fingerprint goes into the trace hash.
	fingerprint uint64
	// size counts the mesh's length prefix too.
	size int32
	from wire.MemberID
	// kind is zero in a notice that the link to from has come up.
	kind wire.Kind
	// partial marks a part of a large frame, other than the last.
	partial bool
	// key is that of the link that it came over.
	key     *identity.PrivateKey
	checked engine.Checked
}

func newFrame(key *identity.PrivateKey, checked engine.Checked, m *wire.Message) *frame {
	size := m.Size()
	size += (bits.Len(uint(size)) + 6) / 7
	fingerprint := uint64(checked.From())<<48 | uint64(m.Source)<<32 | uint64(m.Kind)
	fingerprint = mix(mix(mix(fingerprint, m.Number), binary.LittleEndian.Uint64(m.Digest[:])), uint64(size))
	return &frame{fingerprint: fingerprint, size: int32(size), from: checked.From(), kind: m.Kind, key: key, checked: checked}
}

// mix folds a value into a hash. It is quick, and not cryptographic.
func mix(hash, value uint64) uint64 {
	return bits.RotateLeft64((hash^value)*0x9e3779b97f4a7c15, 29)
}

// onLink is the bytes that a write of this many takes on a link. TCP answers every
// second segment with an ACK. Traffic is symmetric, so the sender's link pays.
func onLink(bytes int) int {
	bytes += recordOverhead * ((bytes + recordBytes - 1) / recordBytes)
	segments := (bytes + segmentBytes - 1) / segmentBytes
	return bytes + segmentOverhead*(segments+(segments+1)/2)
}

// pace is nanoseconds a byte. Zero is a link without a cap.
type pace float64

func paceOf(bitsPerSecond float64) pace {
	if bitsPerSecond == 0 {
		return 0
	}
	return pace(8 * float64(time.Second) / bitsPerSecond)
}

func (p pace) of(bytes int) time.Duration { return time.Duration(float64(p) * float64(bytes)) }
