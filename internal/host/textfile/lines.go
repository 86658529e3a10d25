package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
)

var (
	// ErrLineTooLong is the cause when a line passes the limit given to Lines.
	ErrLineTooLong = errors.New("is too long")
	// ErrUnended is the cause when EndedLines meets a last line with no end.
	ErrUnended = errors.New("has no line end, so it may be half written")

	errMixedEnds = errors.New("holds a line feed, but earlier lines end with a lone carriage return; use one kind of line end")
)

const (
	readBufferBytes = 64 << 10
	// An encoding with no mark is told from a sample of the first bytes.
	sampleBytes, fewestPairs = 1024, 3
)

// newReader streams r as UTF-8 without a byte-order mark. Text that is not
// UTF-16 or UTF-32 passes unchanged, line ends included.
func newReader(r io.Reader) *bufio.Reader {
	reader := bufio.NewReaderSize(&stickyReader{source: r}, readBufferBytes)
	if form, isWide := detectWide(peekStart(reader)); isWide {
		reader = bufio.NewReaderSize(&wideReader{wideForm: form, source: reader}, readBufferBytes)
	}
	for bytes.HasPrefix(peekStart(reader), []byte(byteOrderMark)) {
		_, _ = reader.Discard(len(byteOrderMark))
	}
	return reader
}

// peekStart returns enough to tell the encoding by, in whatever pieces it comes.
// It does not wait past the first line, which may be typed at a terminal.
func peekStart(reader *bufio.Reader) []byte {
	for {
		_, err := reader.Peek(max(reader.Buffered(), 1))
		start, _ := reader.Peek(reader.Buffered())
		undecided := len(start) < 2*fewestPairs && bytes.IndexByte(start, 0) >= 0
		if err != nil || len(start) >= sampleBytes || bytes.IndexByte(start, '\n') >= 0 && !undecided {
			return start
		}
		if _, err := reader.Peek(len(start) + 1); err != nil {
			start, _ = reader.Peek(reader.Buffered())
			return start
		}
	}
}

// Lines streams the lines of r, empty ones included, without their ends. UTF-16
// and UTF-32 are decoded, and other bytes stay as they are. A line is valid until
// the next one. One of over limit bytes ends the sequence with ErrLineTooLong.
func Lines(r io.Reader, limit int) iter.Seq2[[]byte, error] { return lines(r, limit, false) }

// EndedLines is Lines for text that may still be growing. In place of a last line
// with no end, it yields ErrUnended.
func EndedLines(r io.Reader, limit int) iter.Seq2[[]byte, error] { return lines(r, limit, true) }

func lines(r io.Reader, limit int, mustEnd bool) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		s := splitter{reader: newReader(r), end: '\n', limit: limit}
		for number := 1; ; number++ {
			line, err := s.next(number == 1)
			switch {
			case errors.Is(err, io.EOF):
				return
			case errors.Is(err, ErrUnended) && !mustEnd:
				err = nil
			case errors.Is(err, errCut) && mustEnd:
				err = ErrUnended
			}
			if err == nil && looksWide(line) {
				err = errMixed
			}
			if err != nil {
				yield(nil, atLine(number, err, limit))
				return
			}
			if !yield(line, nil) {
				return
			}
		}
	}
}

// atLine gives a fault of the text its place. A failure to read has none.
func atLine(number int, err error, limit int) error {
	if errors.Is(err, ErrLineTooLong) {
		return fmt.Errorf("line %d %w: the limit is %d bytes", number, err, limit)
	}
	for _, fault := range []error{ErrUnended, errMixedEnds, errCut, errDamaged, errMixed} {
		if errors.Is(err, fault) {
			return fmt.Errorf("line %d %w", number, err)
		}
	}
	return err
}

type splitter struct {
	reader *bufio.Reader
	end    byte
	limit  int
	raw    []byte
}

// next lets a lone "\r" end lines only in text that shows no "\n" as far as a
// first line can reach. Elsewhere it is part of the line.
func (s *splitter) next(isFirst bool) ([]byte, error) {
	line, err := s.read()
	noFeed := errors.Is(err, ErrUnended) || errors.Is(err, ErrLineTooLong) && !bytes.HasSuffix(s.raw, []byte("\n"))
	if isFirst && noFeed && bytes.IndexByte(s.raw, '\r') >= 0 {
		s.reader = bufio.NewReaderSize(io.MultiReader(bytes.NewReader(s.raw), s.reader), readBufferBytes)
		s.end, s.raw = '\r', nil
		line, err = s.read()
	}
	if s.end == '\r' && bytes.IndexByte(line, '\n') >= 0 {
		return nil, errMixedEnds
	}
	return line, err
}

func (s *splitter) read() ([]byte, error) {
	for s.raw = s.raw[:0]; ; {
		piece, err := s.reader.ReadSlice(s.end)
		s.raw = append(s.raw, piece...)
		line := bytes.TrimSuffix(bytes.TrimSuffix(s.raw, []byte{s.end}), []byte("\r"))
		switch {
		case len(line) > s.limit:
			return nil, ErrLineTooLong
		case errors.Is(err, bufio.ErrBufferFull):
		case errors.Is(err, io.EOF) && len(s.raw) > 0:
			return line, ErrUnended
		default:
			return line, err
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
