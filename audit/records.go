package audit

import (
	"encoding/binary"
	"math"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

// storeFormat names the layout below.
const storeFormat = "audit 1"

// The first byte of each kind of key. A member and a number follow it.
const (
	hearingPrefix = 'a' // accuser, accused: nothing
	channelPrefix = 'c' // sender, receiver: tally
	headPrefix    = 'h' // member, number: logged
	inboxPrefix   = 'i' // sender, number: a letter to this member
	streamPrefix  = 's' // member, 0: stream
	verdictPrefix = 'v' // member, 0: verdict
)

func recordKey(prefix byte, member wire.MemberID, number uint64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint16([]byte{prefix}, member), number)
}

// stream is how far a member's messages are read.
type stream struct {
	applied  uint64 // the seq of the last message, of any topic
	segments uint64
	gapped   bool // a segment came before its turn, and none in turn has since
	// floor is the epoch that delivered the last segment, and the least that the next may name.
	floor uint32
}

func (s stream) append(dst []byte) []byte {
	dst = wire.AppendBool(derived.AppendNumbers(dst, s.applied, s.segments), s.gapped)
	if s.floor > 0 {
		dst = derived.AppendNumbers(dst, uint64(s.floor))
	}
	return dst
}

func (s *stream) read(d *wire.Decoder) {
	s.applied, s.segments, s.gapped = d.Uvarint(), d.Uvarint(), d.Bool()
	if d.More() {
		s.floor = d.Uint32()
	}
}

// logged is a segment's head, and the seq of its message.
type logged struct {
	head
	seq uint64
}

func (l logged) append(dst []byte) []byte { return derived.AppendNumbers(l.appendHead(dst), l.seq) }

func (t tally) append(dst []byte) []byte { return derived.AppendNumbers(dst, t.taken, t.sent) }

func (t *tally) read(d *wire.Decoder) { derived.ReadNumbers(d, &t.taken, &t.sent) }

// verdict is an exposure, and whether all members are sure to learn of it.
type verdict struct {
	Exposure
	public bool
}

func (v verdict) append(dst []byte) []byte {
	dst = wire.AppendBool(derived.AppendNumbers(dst, v.Segment), v.public)
	for _, field := range [][]byte{[]byte(v.Member), []byte(v.Fault), []byte(v.Detail), v.Proof} {
		dst = wire.AppendBytes(dst, field)
	}
	return dst
}

func (v *verdict) read(d *wire.Decoder) {
	field := func() []byte { return d.Bytes(math.MaxInt32) }
	v.Segment, v.public = d.Uvarint(), d.Bool()
	v.Member, v.Fault, v.Detail, v.Proof = string(field()), Fault(field()), string(field()), private(field())
}
