package audit

import (
	"bytes"
	"encoding/binary"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

// letter is an input or an output, as the log holds it. One that passes between
// members is numbered and signed by its sender, so the receiver can neither make it
// up, nor take it twice or out of order. Any other has neither.
type letter struct {
	peer      string // the sender of an input, or the receiver of an output
	data      []byte
	number    uint64
	signature [64]byte
}

func (l *letter) statement(from, to string) []byte {
	dst := wire.AppendBytes(wire.AppendBytes([]byte{version}, []byte(from)), []byte(to))
	return append(derived.AppendNumbers(dst, l.number), l.data...)
}

// authentic takes the names of two members.
func (r *rules) authentic(l *letter, from, to string) bool {
	return r.verifyLetter(from, r.purpose(forLetter), l.statement(from, to), l.signature[:])
}

func (l *letter) append(dst []byte) []byte {
	dst = binary.AppendUvarint(wire.AppendBytes(wire.AppendBytes(dst, []byte(l.peer)), l.data), l.number)
	if l.number != 0 {
		dst = append(dst, l.signature[:]...)
	}
	return dst
}

func (r *rules) readLetter(d *wire.Decoder) letter {
	l := letter{peer: string(d.Bytes(maxToBytes)), data: d.Bytes(r.maxData), number: d.Uvarint()}
	if l.number != 0 {
		d.Fill(l.signature[:])
	}
	return l
}

type step struct {
	input   letter
	outputs []letter
	refused bool
}

// refusalMark stands in place of the number of outputs.
const refusalMark = maxOutputs + 1

func (s *step) append(dst []byte) []byte {
	if s.refused {
		return binary.AppendUvarint(s.input.append(dst), refusalMark)
	}
	dst = binary.AppendUvarint(s.input.append(dst), uint64(len(s.outputs)))
	for i := range s.outputs {
		dst = s.outputs[i].append(dst)
	}
	return dst
}

// readSteps decodes a segment's body.
func (r *rules) readSteps(body []byte) (steps []step, ok bool) {
	d := wire.NewDecoder(body)
	for refusals := 0; d.More() && len(steps) < maxSteps; {
		s := step{input: r.readLetter(d)}
		count := d.Count(refusalMark)
		if s.refused = count == refusalMark; s.refused {
			if count, refusals = 0, refusals+1; !r.extended || refusals > maxRefusals {
				d.Fail()
			}
		}
		for ; count > 0 && d.More(); count-- {
			s.outputs = append(s.outputs, r.readLetter(d))
		}
		if steps = append(steps, s); count > 0 {
			d.Fail()
		}
	}
	return steps, d.Finish() == nil
}

func (s *step) public() Step {
	public := Step{Input: Input{From: s.input.peer, Data: bytes.Clone(s.input.data)}, Refused: s.refused}
	for _, out := range s.outputs {
		public.Outputs = append(public.Outputs, Output{To: out.peer, Data: bytes.Clone(out.data)})
	}
	return public
}
