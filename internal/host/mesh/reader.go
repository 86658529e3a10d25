package mesh

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"sync"
	"time"
)

// On a link, each frame follows its length as a uvarint. A length of zero is a
// keepalive.
const (
	maxPrefix = binary.MaxVarintLen32
	keepalive = 0

	// A link's own buffer grows between these sizes as its reads fill it. TLS
	// yields no more than the larger in one read.
	minReadBytes = 1 << 10
	maxReadBytes = 16 << 10
	// growth bounds the memory for a large frame by what has come of it so far.
	growth = 8
	// arrivingInterval is the least time between two reports of one frame.
	arrivingInterval = 20 * time.Millisecond
)

var errBadLength = errors.New("it sent a frame with a malformed length")

// frameReader cuts a stream into frames.
type frameReader struct {
	source   io.Reader
	maxFrame int
	// limit, if set, gives a maxFrame that may have risen. A frame over that, and
	// within skipUpTo, is read into nothing.
	limit    func() int
	skipUpTo int
	// move, if set, takes the frame after a signalMove, which moveNext stands for.
	move     func(frame []byte) error
	moveNext bool
	handle   func(frames [][]byte) error
	// signal, if set, may take a length that is too large for a frame.
	signal func(length uint64) bool
	// arriving, unless nil, hears of a large frame that is not yet whole.
	arriving func(first byte)
	frames   [][]byte
}

// run returns the first error of the source, the stream's form or the handler.
func (r *frameReader) run() error {
	buffer, held := make([]byte, minReadBytes), 0
	for {
		count, readErr := r.source.Read(buffer[held:])
		held += count
		rest, err := r.handleWhole(buffer[:held], len(buffer))
		if err != nil {
			return err
		}
		if readErr != nil {
			return readErr
		}
		if held == len(buffer) && held < maxReadBytes {
			buffer = make([]byte, 2*held)
		}
		held = copy(buffer, rest)
	}
}

// handleWhole handles the frames in data. It returns the start of the next one,
// unless that is too large for room: then it reads and handles that too.
func (r *frameReader) handleWhole(data []byte, room int) (rest []byte, err error) {
	for {
		size, prefix, err := r.length(data)
		if err == nil && prefix > 0 && prefix+size <= len(data) {
			if err = r.take(data[prefix : prefix+size : prefix+size]); err == nil {
				data = data[prefix+size:]
				continue
			}
		}
		if err := errors.Join(r.deliver(), err); err != nil {
			return nil, err
		}
		if prefix+size > room {
			return nil, r.handleLarge(data[prefix:], size, room)
		}
		return data, nil
	}
}

func (r *frameReader) take(frame []byte) error {
	switch {
	case len(frame) == keepalive:
	case r.moveNext:
		r.moveNext = false
		return r.move(frame)
	default:
		r.frames = append(r.frames, frame)
	}
	return nil
}

// length reads a frame's prefix. It returns zeros if data ends within it.
func (r *frameReader) length(data []byte) (size, prefix int, err error) {
	length, prefix := binary.Uvarint(data[:min(len(data), maxPrefix)])
	if length > uint64(r.maxFrame) && r.limit != nil {
		r.maxFrame = r.limit()
	}
	switch {
	case prefix == 0 && len(data) >= maxPrefix, r.moveNext && length > maxMoveBytes:
		return 0, 0, errBadLength
	case length == signalMove && r.move != nil:
		r.moveNext = true
		return keepalive, prefix, nil
	case length > uint64(r.maxFrame) && r.signal != nil && r.signal(length):
		return keepalive, prefix, nil
	case length > uint64(max(r.maxFrame, r.skipUpTo)):
		return 0, 0, fmt.Errorf("it announced a frame of %d bytes, and the limit is %d", length, r.maxFrame)
	}
	return int(length), prefix, nil
}

// handleLarge reads the rest of a frame into borrowed memory.
func (r *frameReader) handleLarge(start []byte, size, room int) error {
	if size > r.maxFrame {
		_, err := io.CopyN(io.Discard, r.source, int64(size-len(start)))
		return err
	}
	buffer := borrow(min(size, growth*room))
	defer func() { giveBack(buffer) }()
	held := copy(*buffer, start)
	for reported := (time.Time{}); ; {
		if r.arriving != nil && held > 0 && size > maxReadBytes && time.Since(reported) >= arrivingInterval {
			r.arriving((*buffer)[0])
			reported = time.Now()
		}
		count, err := io.ReadAtLeast(r.source, (*buffer)[held:min(size, len(*buffer))], 1)
		if errors.Is(err, io.EOF) {
			return io.ErrUnexpectedEOF
		} else if err != nil {
			return err
		}
		if held += count; held == size {
			r.frames = append(r.frames, (*buffer)[:size:size])
			return r.deliver()
		}
		if held < len(*buffer) {
			continue
		}
		larger := borrow(min(size, growth*held))
		copy(*larger, *buffer)
		giveBack(buffer)
		buffer = larger
	}
}

func (r *frameReader) deliver() error {
	if len(r.frames) == 0 {
		return nil
	}
	err := r.handle(r.frames)
	clear(r.frames)
	r.frames = r.frames[:0]
	return err
}

// spareBuffers holds buffers by the logarithm of their size. All links share
// them, so an idle link holds none.
var spareBuffers [bits.UintSize]sync.Pool

// borrow returns a buffer of at least size bytes, and less than twice that.
func borrow(size int) *[]byte {
	class := bits.Len(uint(size - 1))
	if buffer, found := spareBuffers[class].Get().(*[]byte); found {
		return buffer
	}
	buffer := make([]byte, 1<<class)
	return &buffer
}

func giveBack(buffer *[]byte) { spareBuffers[bits.Len(uint(len(*buffer)-1))].Put(buffer) }
