package wire

import (
	"encoding/binary"
	"fmt"
	"iter"
	"slices"
	"unicode/utf8"
)

// A body is a run of items. An item starts with the uvarint 2·length+isNote.
// A message's length is its topic's, and its data follows with a length of its
// own. A note is for the beacon; users never see it.

// Batch builds a body. The zero value is empty.
type Batch struct {
	encoded []byte
	count   int
}

// Fits reports whether the batch has room for one more message. An empty batch
// has room for any.
func (b *Batch) Fits(topic string, data []byte) bool {
	size := uvarintSize(uint64(len(topic))<<1) + len(topic) + uvarintSize(uint64(len(data))) + len(data)
	return b.count == 0 || (b.count < MaxBatchMessages && len(b.encoded)+size <= BatchBytes)
}

// Grow makes room for size more bytes, to save copying as the batch fills.
func (b *Batch) Grow(size int) { b.encoded = slices.Grow(b.encoded, size) }

// Add copies a message into the batch. The caller has checked its size, its
// topic and that it fits.
func (b *Batch) Add(topic string, data []byte) {
	b.encoded = append(binary.AppendUvarint(b.encoded, uint64(len(topic))<<1), topic...)
	b.encoded = AppendBytes(b.encoded, data)
	b.count++
}

// Count is the number of messages.
func (b *Batch) Count() int { return b.count }

// Size is the number of bytes.
func (b *Batch) Size() int { return len(b.encoded) }

// Body returns the batch's messages followed by notes. It shares the batch's
// memory, so it ends the batch's use.
func (b *Batch) Body(notes [][]byte) []byte {
	body := b.encoded
	for _, note := range notes {
		body = append(binary.AppendUvarint(body, uint64(len(note))<<1|1), note...)
	}
	return body
}

// Contents sums up a well-formed body.
type Contents struct {
	Messages, Notes int
}

// ValidTopic reports whether a message may have this topic.
func ValidTopic(topic string) bool { return len(topic) <= MaxTopicBytes && utf8.ValidString(topic) }

// Inspect checks that a body is well formed. The answer depends only on its
// arguments, so all members of a cluster give the same.
func Inspect(body []byte, maxMessageBytes int) (Contents, error) {
	var contents Contents
	noteBytes, d := 0, NewDecoder(body)
	if len(body) > MaxBody(maxMessageBytes) {
		d.Fail()
	}
	for d.More() {
		topic, data, isNote := d.item()
		if isNote {
			contents.Notes++
			noteBytes += len(data)
		} else {
			contents.Messages++
		}
		badMessage := !isNote && (len(data) > maxMessageBytes || len(topic) > MaxTopicBytes || !utf8.Valid(topic))
		if badMessage || contents.Messages > MaxBatchMessages || contents.Notes > MaxNotes || noteBytes > MaxNoteBytes {
			d.Fail()
		}
	}
	if err := d.Finish(); err != nil {
		return Contents{}, fmt.Errorf("%w of a body", err)
	}
	return contents, nil
}

// Messages yields the topic and data of each message in a well-formed body.
// They share the body's memory.
func Messages(body []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(topic, data []byte) bool) {
		for d := NewDecoder(body); d.More(); {
			if topic, data, isNote := d.item(); !isNote && !yield(topic, data) {
				return
			}
		}
	}
}

// Notes returns the notes of a well-formed body. They share its memory.
func Notes(body []byte) [][]byte {
	var notes [][]byte
	for d := NewDecoder(body); d.More(); {
		if _, data, isNote := d.item(); isNote {
			notes = append(notes, data)
		}
	}
	return notes
}

func (d *Decoder) item() (topic, data []byte, isNote bool) {
	lead := d.Count(2*len(d.rest) + 1)
	first := d.Take(lead >> 1)
	if lead&1 == 1 {
		return nil, first, true
	}
	return first, d.Bytes(len(d.rest)), false
}
