package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
)

// ErrLineTooLong is the cause when a line passes the limit given to Lines.
var ErrLineTooLong = errors.New("is too long")

const readBufferBytes = 64 << 10

// NewReader streams r as UTF-8 without a byte-order mark. Text that is not
// UTF-16 or UTF-32 passes unchanged, line ends included. It waits for the first
// bytes of r.
func NewReader(r io.Reader) *bufio.Reader {
	reader := bufio.NewReaderSize(&stickyReader{source: r}, readBufferBytes)
	if wide := detectWide(peekStart(reader)); wide != nil {
		reader = bufio.NewReaderSize(wide.NewDecoder().Reader(reader), readBufferBytes)
	}
	for bytes.HasPrefix(peekStart(reader), []byte(byteOrderMark)) {
		_, _ = reader.Discard(len(byteOrderMark))
	}
	return reader
}

// peekStart returns what has arrived. It waits for more only inside what may be
// a byte-order mark, so a short line typed at a terminal is not held up.
func peekStart(reader *bufio.Reader) []byte {
	if first, _ := reader.Peek(1); len(first) == 1 && (first[0] == 0xef || first[0] >= 0xfe) {
		_, _ = reader.Peek(4)
	}
	start, _ := reader.Peek(reader.Buffered())
	return start
}

// Lines streams the lines of r, empty ones included, without their ends. It
// decodes as NewReader does, so bytes that are not UTF-8 stay as they are. A line
// is valid until the next one. One of over limit bytes ends the sequence with
// ErrLineTooLong.
func Lines(r io.Reader, limit int) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		reader := NewReader(r)
		end := detectLineEnd(peekStart(reader))
		var line []byte
		for number := 1; ; number++ {
			var err error
			line, err = readLine(reader, line[:0], end, limit)
			if errors.Is(err, io.EOF) {
				return
			}
			if errors.Is(err, ErrLineTooLong) {
				err = fmt.Errorf("line %d %w: the limit is %d bytes", number, err, limit)
			}
			if err != nil {
				yield(nil, err)
				return
			}
			if !yield(line, nil) {
				return
			}
		}
	}
}

// detectLineEnd lets a lone "\r" end lines only in text that shows no "\n".
// Elsewhere it is part of the line.
func detectLineEnd(start []byte) byte {
	if len(start) > 0 && !bytes.Contains(start, []byte("\n")) && bytes.Contains(start[:len(start)-1], []byte("\r")) {
		return '\r'
	}
	return '\n'
}

func readLine(reader *bufio.Reader, line []byte, end byte, limit int) ([]byte, error) {
	for {
		piece, err := reader.ReadSlice(end)
		line = append(line, piece...)
		content := bytes.TrimSuffix(bytes.TrimSuffix(line, []byte{end}), []byte("\r"))
		switch {
		case len(content) > limit:
			return nil, ErrLineTooLong
		case errors.Is(err, bufio.ErrBufferFull):
		case err == nil, errors.Is(err, io.EOF) && len(line) > 0:
			return content, nil
		default:
			return nil, err
		}
	}
}

// stickyReader repeats its first error. A peek uses an error up, and a terminal
// reports the end of input only once.
type stickyReader struct {
	source io.Reader
	err    error
}

func (s *stickyReader) Read(buffer []byte) (count int, err error) {
	if s.err == nil {
		count, s.err = s.source.Read(buffer)
	}
	return count, s.err
}
