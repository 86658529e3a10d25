package audit

import (
	"crypto/sha256"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

// The second byte of a message or a proof.
const (
	kindSegment    = 's' // a message, and a proof if its replay fails
	kindHeads      = 'h' // a proof
	kindAccusation = 'a' // a message
	kindLight      = 'l' // a message: a segment without its checkpoint
	kindStart      = 'o' // a message that says nothing
)

// head is what a member signs for a segment.
type head struct {
	epoch    uint32 // whose rules the segment follows
	member   wire.MemberID
	number   uint64
	previous wire.Digest // of the head before
	// The hashes of the checkpoint, the steps, and the next segment's checkpoint.
	start, steps, end wire.Digest
	signature         [64]byte
}

func (h *head) statement() []byte {
	dst := []byte{version}
	if h.epoch > 0 {
		dst = derived.AppendNumbers([]byte{epochVersion}, uint64(h.epoch))
	}
	dst = derived.AppendNumbers(dst, uint64(h.member), h.number)
	for _, hash := range []wire.Digest{h.previous, h.start, h.steps, h.end} {
		dst = append(dst, hash[:]...)
	}
	return dst
}

// digest leaves out the signature, because one statement has many.
func (h *head) digest() wire.Digest { return sha256.Sum256(h.statement()) }

func (h *head) appendHead(dst []byte) []byte {
	return append(append(dst, h.statement()...), h.signature[:]...)
}

func (r *rules) readHead(d *wire.Decoder) (h head) {
	h.epoch = readEpoch(d)
	if h.member, h.number = r.readMember(d), d.Uvarint(); h.number == 0 {
		d.Fail()
	}
	for _, field := range [][]byte{h.previous[:], h.start[:], h.steps[:], h.end[:], h.signature[:]} {
		d.Fill(field)
	}
	return h
}

// readEpoch reads the start of a head.
func readEpoch(d *wire.Decoder) (epoch uint32) {
	first := d.Byte()
	if first == epochVersion {
		epoch = d.Uint32()
	}
	if first != version && epoch == 0 {
		d.Fail()
	}
	return epoch
}

// epochOf is the epoch that a segment, or the first head of a proof, names.
func epochOf(data []byte) uint32 {
	d := wire.NewDecoder(data)
	d.Take(2)
	return readEpoch(d)
}

func (r *rules) signed(h *head) bool {
	return r.verify(h.member, forHead, h.statement(), h.signature)
}

// segment is a head with what it hashes, still encoded.
type segment struct {
	head
	checkpoint, body []byte
	light            bool
}

// seal completes a head with the hashes of the segment's contents, and signs it.
func (r *rules) seal(s *segment, by signer) {
	s.start, s.steps = sha256.Sum256(s.checkpoint), sha256.Sum256(s.body)
	s.signature = r.sign(by, forHead, s.statement())
}

func (s *segment) encode() []byte {
	if s.light {
		return wire.AppendBytes(s.appendHead([]byte{version, kindLight}), s.body)
	}
	return wire.AppendBytes(wire.AppendBytes(s.appendHead([]byte{version, kindSegment}), s.checkpoint), s.body)
}

// openSegment returns a segment if its member answers for every byte of it. Any
// such segment fits in an accusation, with its checkpoint.
func (r *rules) openSegment(data []byte) (s *segment, ok bool) {
	d := wire.NewDecoder(data)
	epoch := epochOf(data)
	if r = r.at(epoch); r == nil || r.epoch != epoch || d.Byte() != version {
		return nil, false
	}
	switch d.Byte() {
	case kindSegment:
		s = &segment{head: r.readHead(d), checkpoint: d.Bytes(r.maxCheckpoint)}
		s.body, ok = d.Bytes(r.maxBody-len(s.checkpoint)), s.start == sha256.Sum256(s.checkpoint)
	case kindLight:
		s = &segment{head: r.readHead(d), body: d.Bytes(r.maxBody - r.maxCheckpoint), light: true}
		ok = r.mayBeLight(s.number)
	}
	return s, ok && d.Finish() == nil && s.steps == sha256.Sum256(s.body) && r.signed(&s.head)
}
