package wire

import (
	"encoding/binary"
	"errors"
	"math"
)

// ErrMalformed is the cause of every decoding error.
var ErrMalformed = errors.New("malformed encoding")

// Decoder reads fields from untrusted bytes. After its first failure it yields
// zero values, so a caller reads every field and then calls Finish once.
type Decoder struct {
	rest   []byte
	failed bool
}

// NewDecoder starts at the beginning of data.
func NewDecoder(data []byte) *Decoder { return &Decoder{rest: data} }

// Take returns the next n bytes, without copying them.
func (d *Decoder) Take(n int) []byte {
	if n < 0 || n > len(d.rest) {
		d.Fail()
		return nil
	}
	taken := d.rest[:n:n]
	d.rest = d.rest[n:]
	return taken
}

// Rest returns all that is left, without copying it.
func (d *Decoder) Rest() []byte { return d.Take(len(d.rest)) }

// Fill copies the next len(dst) bytes into dst.
func (d *Decoder) Fill(dst []byte) { copy(dst, d.Take(len(dst))) }

// Byte reads one byte.
func (d *Decoder) Byte() byte {
	if taken := d.Take(1); taken != nil {
		return taken[0]
	}
	return 0
}

// Bool reads a byte that is 0 or 1.
func (d *Decoder) Bool() bool {
	b := d.Byte()
	if b > 1 {
		d.Fail()
	}
	return b == 1
}

// Uvarint reads an unsigned integer in its shortest form.
func (d *Decoder) Uvarint() uint64 {
	value, size := binary.Uvarint(d.rest)
	if size <= 0 || (size > 1 && d.rest[size-1] == 0) {
		d.Fail()
		return 0
	}
	d.rest = d.rest[size:]
	return value
}

// Count reads an unsigned integer that is at most limit.
func (d *Decoder) Count(limit int) int {
	value := d.Uvarint()
	if value > uint64(limit) {
		d.Fail()
		return 0
	}
	return int(value)
}

// Length reads the length of a list: at most limit, and no more than the bytes
// that are left could hold, so it is safe to allocate.
func (d *Decoder) Length(limit, elementBytes int) int {
	return d.Count(min(limit, len(d.rest)/elementBytes))
}

// Member reads a member's ID. The caller checks it against the cluster's size.
func (d *Decoder) Member() MemberID { return MemberID(d.Count(MaxMembers - 1)) }

// Uint32 reads an unsigned integer that fits.
func (d *Decoder) Uint32() uint32 {
	value := d.Uvarint()
	if value > math.MaxUint32 {
		d.Fail()
		return 0
	}
	return uint32(value)
}

// Epoch reads an epoch's number.
func (d *Decoder) Epoch() Epoch { return d.Uint32() }

// Bytes reads what AppendBytes wrote, without copying it.
func (d *Decoder) Bytes(limit int) []byte { return d.Take(d.Count(limit)) }

// More reports whether bytes are left.
func (d *Decoder) More() bool { return len(d.rest) > 0 }

// Fail marks the input as malformed.
func (d *Decoder) Fail() { d.rest, d.failed = nil, true }

// Finish returns ErrMalformed if a read failed or bytes are left.
func (d *Decoder) Finish() error {
	if d.failed || d.More() {
		return ErrMalformed
	}
	return nil
}

// AppendBytes adds data to dst, after its length.
func AppendBytes(dst, data []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(data))), data...)
}

// AppendBool adds a flag to dst.
func AppendBool(dst []byte, flag bool) []byte {
	if flag {
		return append(dst, 1)
	}
	return append(dst, 0)
}
