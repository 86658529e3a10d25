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
	hearingPrefix  = 'a' // accuser, accused: nothing
	channelPrefix  = 'c' // sender, receiver: tally
	progressPrefix = 'e' // alone: progress
	headPrefix     = 'h' // member, number: logged
	inboxPrefix    = 'i' // sender, number: a letter to this member
	endingPrefix   = 'k' // member, 0: ending
	letterPrefix   = 'p' // sender, receiver, number: a letter that waited at the last cut
	streamPrefix   = 's' // member, 0: stream
	verdictPrefix  = 'v' // member, 0: verdict
	chargePrefix   = 'w' // member, 0: charge

	savedPrefixes = "achkpsw"
)

func recordKey(prefix byte, member wire.MemberID, number uint64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint16([]byte{prefix}, member), number)
}

func memberOf(key []byte) wire.MemberID { return binary.BigEndian.Uint16(key[1:]) }

// progress is how far the cuts are taken in.
type progress struct {
	latest  uint32 // the epoch of the last message
	sealing bool   // some epoch has had retention
}

func (p progress) append(dst []byte) []byte {
	return wire.AppendBool(derived.AppendNumbers(dst, uint64(p.latest)), p.sealing)
}

func (p *progress) read(d *wire.Decoder) { p.latest, p.sealing = d.Uint32(), d.Bool() }

// ending is the checkpoint after the segment with some number, or else the whole of a
// faulty segment that leads up to that one.
type ending struct {
	number uint64
	faulty bool
	data   []byte
}

func (e ending) append(dst []byte) []byte {
	return wire.AppendBytes(wire.AppendBool(derived.AppendNumbers(dst, e.number), e.faulty), e.data)
}

func (e *ending) read(d *wire.Decoder) {
	e.number, e.faulty, e.data = d.Uvarint(), d.Bool(), d.Bytes(math.MaxInt32)
}

// noAccuser stands for a fork that lies open in the culprit's own stream.
const noAccuser = math.MaxUint16

// charge is a proof that was delivered. Of those against one member, all members keep
// the same: that of the first epoch, and then of the first accuser.
type charge struct {
	epoch   uint32
	accuser wire.MemberID
	proof   []byte
}

func (c charge) append(dst []byte) []byte {
	return wire.AppendBytes(derived.AppendNumbers(dst, uint64(c.epoch), uint64(c.accuser)), c.proof)
}

func (c *charge) read(d *wire.Decoder) {
	c.epoch, c.accuser, c.proof = d.Uint32(), wire.MemberID(d.Count(noAccuser)), d.Bytes(math.MaxInt32)
}

// stream is how far a member's messages are read.
type stream struct {
	applied  uint64 // the seq of the last message, of any topic
	segments uint64
	gapped   bool // a segment came before its turn, and none in turn has since
	// floor is the epoch that delivered the last segment, and the least that the next may name.
	floor uint32
	// sealed counts the segments before the last cut, and dropped the first heads that are gone.
	sealed, dropped uint64
}

func (s stream) append(dst []byte) []byte {
	dst = wire.AppendBool(derived.AppendNumbers(dst, s.applied, s.segments), s.gapped)
	if s.floor > 0 || s.sealed > 0 || s.dropped > 0 {
		dst = derived.AppendNumbers(dst, uint64(s.floor), s.sealed, s.dropped)
	}
	return dst
}

func (s *stream) read(d *wire.Decoder) {
	s.applied, s.segments, s.gapped = d.Uvarint(), d.Uvarint(), d.Bool()
	if d.More() {
		s.floor, s.sealed, s.dropped = d.Uint32(), d.Uvarint(), d.Uvarint()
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
