package wire

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"reflect"
	"strings"
	"testing"
)

// samples returns one message of each kind, with every field of that kind set, in
// epoch 0 and in a later one.
func samples() (messages []Message) {
	header := &Header{Source: 300, Number: 1 << 40, BodyHash: Digest{1}, Commitment: &Commitment{Root: Digest{2}}, Signature: [64]byte{3}}
	for kind := Kind(1); kind.Valid(); kind++ {
		m, p := Message{Kind: kind}, new(Payload)
		for field, set := range map[fields]func(){
			hasInstance | hasHeader: func() { m.Source, m.Number = header.Source, header.Number },
			hasDigest:               func() { m.Digest = Digest{4} },
			hasHeader:               func() { p.Header = header },
			hasShare:                func() { p.Share = []byte("share") },
			hasProof:                func() { p.Proof = &Proof{Cutting{1 << 26, Digest{7}, [64]byte{8}}, []byte("path")} },
			hasMarks:                func() { p.Marks = []Mark{{1, 5}, {4095, 1 << 63}} },
			hasHeaders:              func() { p.Headers = []*Header{{Source: 1, Number: 2}} },
			hasDigests:              func() { p.Digests = []Digest{{5}, {6}} },
			hasCount:                func() { p.Count = 7 },
			hasBody:                 func() { p.Body = []byte("body") },
		} {
			if layouts[kind].fields&field != 0 {
				set()
			}
		}
		if kind.HasPayload() {
			m.Payload = p
		}
		later := m
		later.Epoch = 300
		messages = append(messages, m, later)
	}
	return messages
}

func frameOf(m Message) []byte {
	head, tail := m.Encode(nil)
	return append(head, tail...)
}

func TestEveryKindSurvivesEncoding(t *testing.T) {
	for _, m := range samples() {
		frame := frameOf(m)
		decoded, err := Decode(frame)
		if m.Size() != len(frame) {
			t.Errorf("%v: Size is %d, and the frame has %d bytes", m.Kind, m.Size(), len(frame))
		}
		if needs := Needs(frame); KindOf(frame[0]) != m.Kind || (needs == 1) != (m.Epoch == 0 && m.Kind <= KindBeacon) {
			t.Errorf("%v in epoch %d needs version %d", m.Kind, m.Epoch, needs)
		}
		clear(frame) // the mesh reuses its memory
		if err != nil || !reflect.DeepEqual(decoded, m) {
			t.Errorf("%v: got %+v, %v", m.Kind, decoded, err)
		}
	}
}

// A change that fails this test needs a new Version.
func TestVersion1IsStable(t *testing.T) {
	hash := sha256.New()
	for _, m := range samples() {
		if m.Kind.Since() == 1 && m.Epoch == 0 {
			hash.Write(frameOf(m))
		}
	}
	digest := samples()[0].Header.Digest([32]byte{9})
	hash.Write(digest[:])
	hash.Write(bodyOf([][]byte{[]byte("note")}, "topic", "data"))
	if got := hex.EncodeToString(hash.Sum(nil)); got != "2bc912c7eff8b755c1e602637e3cce08fe632c688d8b61a3a1d4deefdc447004" {
		t.Errorf("the encoding has changed: its hash is %s", got)
	}
}

func TestCutOrPaddedFramesAreRefused(t *testing.T) {
	for _, m := range samples() {
		head, _ := m.Encode(nil)
		for size := range head {
			if _, err := Decode(head[:size]); !errors.Is(err, ErrMalformed) {
				t.Errorf("%v cut to %d bytes: %v", m.Kind, size, err)
			}
		}
		if _, err := Decode(append(head, 0)); (err == nil) != (layouts[m.Kind].fields&hasBody != 0) {
			t.Errorf("%v with a byte too many: %v", m.Kind, err)
		}
	}
}

func TestVoteAllocatesNothing(t *testing.T) {
	vote, buffer := Message{Kind: KindEcho, Source: 9, Number: 1000}, make([]byte, 0, 64)
	allocations := testing.AllocsPerRun(100, func() {
		head, _ := vote.Encode(buffer)
		if decoded, err := Decode(head); err != nil || decoded != vote {
			t.Fatal(decoded, err)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestDigestCoversAllButTheSignature(t *testing.T) {
	base := Header{Source: 1, Number: 2}
	seen := map[Digest]bool{base.Digest([32]byte{}): true, base.Digest([32]byte{1}): true}
	for _, h := range []Header{
		{Source: 2, Number: 2}, {Source: 1, Number: 3}, {Source: 1, Number: 2, BodyHash: Digest{1}},
		{Source: 1, Number: 2, Commitment: &Commitment{}},
		{Source: 1, Number: 2, Commitment: &Commitment{Root: Digest{1}}},
		{Source: 1, Number: 2, Commitment: &Commitment{Sealed: [SealedBytes]byte{1}}},
		{Source: 1, Number: 2, Signature: [64]byte{1}},
	} {
		seen[h.Digest([32]byte{})] = true
	}
	if len(seen) != 8 {
		t.Errorf("nine headers, two of them alike, gave %d digests", len(seen))
	}
}

func bodyOf(notes [][]byte, topicsAndData ...string) []byte {
	var batch Batch
	for i := 0; i < len(topicsAndData); i += 2 {
		batch.Add(topicsAndData[i], []byte(topicsAndData[i+1]))
	}
	return batch.Body(notes)
}

func TestInspectHoldsBodiesToTheirLimits(t *testing.T) {
	const limit = 100
	for name, test := range map[string]struct{ largest, tooLarge []byte }{
		"data":       {bodyOf(nil, "", strings.Repeat("x", limit)), bodyOf(nil, "", strings.Repeat("x", limit+1))},
		"topic":      {bodyOf(nil, strings.Repeat("x", MaxTopicBytes), ""), bodyOf(nil, strings.Repeat("x", MaxTopicBytes+1), "")},
		"UTF-8":      {bodyOf(nil, "é", ""), bodyOf(nil, "\xff", "")},
		"messages":   {bodyOf(nil, make([]string, 2*MaxBatchMessages)...), bodyOf(nil, make([]string, 2*MaxBatchMessages+2)...)},
		"notes":      {bodyOf(make([][]byte, MaxNotes)), bodyOf(make([][]byte, MaxNotes+1))},
		"note bytes": {bodyOf([][]byte{make([]byte, MaxNoteBytes)}), bodyOf([][]byte{make([]byte, MaxNoteBytes), {0}})},
	} {
		if _, err := Inspect(test.largest, limit); err != nil {
			t.Errorf("%s at the limit: %v", name, err)
		}
		if _, err := Inspect(test.tooLarge, limit); err == nil {
			t.Errorf("%s past the limit was accepted", name)
		}
	}
}

func TestFullBatchWithAllItsNotesIsWellFormed(t *testing.T) {
	notes := make([][]byte, MaxNotes)
	for i := range notes {
		notes[i] = make([]byte, MaxNoteBytes/MaxNotes)
	}
	for _, size := range []int{0, 1, 256, BatchBytes, 3 * BatchBytes} {
		var batch Batch
		topic, data := strings.Repeat("t", min(size, MaxTopicBytes)), make([]byte, size)
		for batch.Fits(topic, data) {
			batch.Add(topic, data)
		}
		if contents, err := Inspect(batch.Body(notes), size); err != nil || contents != (Contents{batch.Count(), MaxNotes}) {
			t.Errorf("messages of %d bytes: %+v, %v", size, contents, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, m := range samples() {
		f.Add(frameOf(m))
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		if m, err := Decode(frame); err == nil && !bytes.Equal(frameOf(m), frame) {
			t.Fatalf("%x was read as %+v, which encodes otherwise", frame, m)
		}
	})
}

func FuzzBody(f *testing.F) {
	f.Add(bodyOf([][]byte{[]byte("note"), nil}, "topic", "data", "", ""))
	f.Fuzz(func(t *testing.T, body []byte) {
		contents, err := Inspect(body, 64)
		if err != nil {
			return
		}
		var batch Batch
		for topic, data := range Messages(body) {
			batch.Add(string(topic), data)
		}
		if notes := Notes(body); contents != (Contents{batch.Count(), len(notes)}) || len(batch.Body(notes)) != len(body) {
			t.Fatalf("%x: Inspect found %+v, and the readers %d messages and %d notes", body, contents, batch.Count(), len(notes))
		}
	})
}
