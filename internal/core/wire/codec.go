package wire

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/bits"
)

// laterEpoch is set in a frame's first byte if an epoch follows it. Epoch 0 goes
// without, as version 1 has it.
const laterEpoch = 0x80

// KindOf is the kind of the frame that starts with first.
func KindOf(first byte) Kind { return Kind(first &^ laterEpoch) }

// Encode appends the message to dst, all but its body, which it returns as
// tail. The frame is head followed by tail: a body goes to many peers, and is
// not copied for each.
func (m *Message) Encode(dst []byte) (head, tail []byte) {
	has := layouts[m.Kind].fields
	if m.Epoch == 0 {
		dst = append(dst, byte(m.Kind))
	} else {
		dst = binary.AppendUvarint(append(dst, byte(m.Kind)|laterEpoch), uint64(m.Epoch))
	}
	if has&hasInstance != 0 {
		dst = appendInstance(dst, m.Source, m.Number)
	}
	if has&hasDigest != 0 {
		dst = append(dst, m.Digest[:]...)
	}
	if !m.Kind.HasPayload() {
		return dst, nil
	}
	return m.encode(dst, has)
}

func (p *Payload) encode(dst []byte, has fields) (head, tail []byte) {
	if has&hasHeader != 0 {
		dst = p.Header.Append(dst)
	}
	if has&hasShare != 0 {
		dst = AppendBytes(dst, p.Share)
	}
	if has&hasProof != 0 {
		dst = p.Proof.append(dst)
	}
	if has&hasMarks != 0 {
		dst = appendList(dst, p.Marks, func(m Mark, dst []byte) []byte { return appendInstance(dst, m.Source, m.Delivered) })
	}
	if has&hasHeaders != 0 {
		dst = appendList(dst, p.Headers, (*Header).Append)
	}
	if has&hasDigests != 0 {
		dst = appendList(dst, p.Digests, func(digest Digest, dst []byte) []byte { return append(dst, digest[:]...) })
	}
	if has&hasCount != 0 {
		dst = binary.AppendUvarint(dst, uint64(p.Count))
	}
	if has&hasBody != 0 {
		tail = p.Body
	}
	return dst, tail
}

func appendList[T any](dst []byte, list []T, appendOne func(T, []byte) []byte) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(list)))
	for _, element := range list {
		dst = appendOne(element, dst)
	}
	return dst
}

// Size is the length of the message's frame.
func (m *Message) Size() int {
	if m.Kind.IsVote() {
		return 1 + (bits.Len32(m.Epoch)+6)/7 + uvarintSize(uint64(m.Source)) + uvarintSize(m.Number) + len(m.Digest)
	}
	head, tail := m.Encode(make([]byte, 0, 2*maxHeaderBytes))
	return len(head) + len(tail)
}

func uvarintSize(value uint64) int { return (bits.Len64(value|1) + 6) / 7 }

// Decode reads one frame. The message shares no memory with it.
func Decode(frame []byte) (Message, error) {
	d := NewDecoder(frame)
	var m Message
	m.Kind, m.Epoch = d.start()
	if !m.Kind.Valid() {
		return Message{}, fmt.Errorf("%w: unknown kind of message %d", ErrMalformed, m.Kind)
	}
	has := layouts[m.Kind].fields
	if has&hasInstance != 0 {
		m.Source, m.Number = d.Member(), d.Uvarint()
	}
	if has&hasDigest != 0 {
		d.Fill(m.Digest[:])
	}
	if m.Kind.HasPayload() {
		m.Payload = d.payload(has)
	}
	if has&hasHeader != 0 {
		m.Source, m.Number = m.Header.Source, m.Header.Number
	}
	if m.Kind == KindBeacon && len(m.Body) > MaxBeaconBytes {
		d.Fail()
	}
	if err := d.Finish(); err != nil {
		return Message{}, fmt.Errorf("%w of %v", err, m.Kind)
	}
	return m, nil
}

func (d *Decoder) start() (kind Kind, epoch Epoch) {
	first := d.Byte()
	if first&laterEpoch != 0 {
		if epoch = d.Epoch(); epoch == 0 {
			d.Fail()
		}
	}
	return KindOf(first), epoch
}

// NotifiedHeader is the header in a frame that starts as a NOTIFY of epoch does, or else nil.
func NotifiedHeader(frame []byte, epoch Epoch) *Header {
	d := NewDecoder(frame)
	if kind, of := d.start(); kind == KindNotify && of == epoch {
		return d.Header()
	}
	return nil
}

func (d *Decoder) payload(has fields) *Payload {
	p := new(Payload)
	if has&hasHeader != 0 {
		p.Header = d.Header()
	}
	if has&hasShare != 0 {
		p.Share = append([]byte(nil), d.Bytes(MaxShareBytes)...)
	}
	if has&hasProof != 0 {
		p.Proof = d.proof()
	}
	if has&hasMarks != 0 {
		p.Marks = make([]Mark, d.Length(MaxMembers, 2))
		for i := range p.Marks {
			p.Marks[i] = Mark{Source: d.Member(), Delivered: d.Uvarint()}
		}
	}
	if has&hasHeaders != 0 {
		p.Headers = make([]*Header, d.Length(MaxList, len(Header{}.Signature)))
		for i := range p.Headers {
			p.Headers[i] = d.Header()
		}
	}
	if has&hasDigests != 0 {
		p.Digests = make([]Digest, d.Length(MaxList, len(Digest{})))
		for i := range p.Digests {
			d.Fill(p.Digests[i][:])
		}
	}
	if has&hasCount != 0 {
		p.Count = d.Count(MaxList)
	}
	if has&hasBody != 0 {
		p.Body = bytes.Clone(d.Rest())
	}
	return p
}
