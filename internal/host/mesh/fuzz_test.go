package mesh

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// trickle yields a few bytes at a time.
type trickle struct {
	io.Reader
	most int
}

func (t trickle) Read(data []byte) (int, error) { return t.Reader.Read(data[:min(len(data), t.most)]) }

// splitAtOnce is the naive twin of frameReader.
func splitAtOnce(stream []byte, maxFrame int) (frames [][]byte, malformed bool) {
	for {
		size, prefix := binary.Uvarint(stream[:min(len(stream), maxPrefix)])
		if prefix == 0 || size > uint64(maxFrame) {
			return frames, prefix > 0 || len(stream) >= maxPrefix
		}
		if stream = stream[prefix:]; int(size) > len(stream) {
			return frames, false
		}
		if size > 0 {
			frames = append(frames, stream[:size])
		}
		stream = stream[size:]
	}
}

func FuzzFrameReader(f *testing.F) {
	const maxFrame = 20_000
	f.Add([]byte("\x00\x03one\x00\x03two\x05thr"), uint16(1), uint16(0))
	f.Add([]byte("\x01a\x80\x80\x80\x80\x80\x00"), uint16(3), uint16(0))
	f.Add([]byte("\x01a\xa1\x9c\x01"), uint16(100), uint16(0))
	f.Add([]byte("\xa0\x9c\x01large"), uint16(700), uint16(6000))
	f.Add([]byte("\xfe\x07edge"), uint16(5000), uint16(900))
	f.Fuzz(func(t *testing.T, pattern []byte, most, repeats uint16) {
		stream := bytes.Repeat(pattern, 1+min(int(repeats), 3*maxFrame/(1+len(pattern))))
		var got [][]byte
		reader := frameReader{source: trickle{bytes.NewReader(stream), 1 + int(most)}, maxFrame: maxFrame, handle: func(frames [][]byte) error {
			for _, frame := range frames {
				got = append(got, bytes.Clone(frame))
			}
			return nil
		}}
		err := reader.run()
		ended := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
		if want, malformed := splitAtOnce(stream, maxFrame); ended == malformed || !slices.EqualFunc(got, want, bytes.Equal) {
			t.Fatalf("%d frames and %v; want %d, malformed: %v", len(got), err, len(want), malformed)
		}
	})
}

func TestAnnouncingAFrameAllocatesLittle(t *testing.T) {
	const announced = 64 << 20
	stream := append(binary.AppendUvarint(nil, announced), make([]byte, 10_000)...)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	err := (&frameReader{source: bytes.NewReader(stream), maxFrame: announced}).run()
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, io.ErrUnexpectedEOF) || allocated > 1<<20 {
		t.Fatalf("%d bytes allocated, and then %v", allocated, err)
	}
}

func FuzzHello(f *testing.F) {
	id := [32]byte{1}
	f.Add(hello(wire.Oldest, id))
	f.Add(hello(wire.Oldest+1, id))
	f.Add(hello(wire.Oldest, [32]byte{2}))
	f.Add([]byte("GET / HTTP/1.1\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if err := readHello(bytes.NewReader(data), wire.Oldest, id); (err == nil) != bytes.HasPrefix(data, hello(wire.Oldest, id)) {
			t.Fatalf("%q gives %v", data, err)
		}
	})
}

// recording is a connection that plays bytes back, and keeps what it is sent.
type recording struct {
	net.Conn
	played  *bytes.Reader
	written bytes.Buffer
}

func (r *recording) Read(data []byte) (int, error)  { return r.played.Read(data) }
func (r *recording) Write(data []byte) (int, error) { return r.written.Write(data) }
func (r *recording) SetDeadline(time.Time) error    { return nil }
func (r *recording) RemoteAddr() net.Addr           { return nil }
func (r *recording) Close() error                   { return nil }

// FuzzHandshake shows either side bytes from someone who holds no member's key.
func FuzzHandshake(f *testing.F) {
	m := members(f, 2)[0]
	m.config.Dial = neverDial
	start(f, m)
	play := func(data []byte, side func(*link) error) (*recording, error) {
		r := &recording{played: bytes.NewReader(data)}
		l := m.newLink(r)
		defer l.end(context.Canceled)
		return r, side(l)
	}
	greet := func(l *link) error { return m.greet(l, m.peer(1)) }
	welcome := func(l *link) error {
		p, err := m.welcome(l)
		if p != nil {
			return nil
		}
		return err
	}
	call, _ := play(nil, greet)
	answer, _ := play(call.written.Bytes(), welcome)
	f.Add(call.written.Bytes())
	f.Add(answer.written.Bytes())
	// The start of an endless handshake message, a byte to a record.
	f.Add(append([]byte("\x16\x03\x03\x00\x04\x01\x00\xff\xff"), bytes.Repeat([]byte("\x16\x03\x03\x00\x01a"), 20_000)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, side := range []func(*link) error{greet, welcome} {
			if r, err := play(data, side); err == nil || len(data)-r.played.Len() > 4*maxHandshakeBytes {
				t.Fatalf("read %d bytes, and then: %v", len(data)-r.played.Len(), err)
			}
		}
	})
}

func TestLargeFrameIsReportedBeforeItIsWhole(t *testing.T) {
	const first = 7
	for size, want := range map[int]bool{maxReadBytes: false, 1 << 20: true} {
		stream, reported := append(binary.AppendUvarint(nil, uint64(size)), first, 0, 0), false
		reader := frameReader{source: bytes.NewReader(stream), maxFrame: size, arriving: func(b byte) { reported = b == first }}
		if err := reader.run(); !errors.Is(err, io.ErrUnexpectedEOF) || reported != want {
			t.Errorf("a frame of %d bytes: reported: %v, and then %v", size, reported, err)
		}
	}
}
