package textfile

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"unicode/utf16"
	"unicode/utf8"
)

var (
	errCut     = errors.New("is cut short in the middle of a UTF-16 or UTF-32 character; save the text again, as UTF-8")
	errDamaged = errors.New("is damaged UTF-16 or UTF-32; save the text again, as UTF-8")
	errMixed   = errors.New("mixes UTF-16 with UTF-8, as when one program appends to another's file; save all of it as UTF-8")
)

// wideForm is UTF-16 or UTF-32, in one byte order.
type wideForm struct {
	unitBytes int
	order     binary.ByteOrder
}

// detectWide names the form of text that begins with start, unless it is one of
// single bytes.
func detectWide(start []byte) (form wideForm, isWide bool) {
	switch {
	case bytes.HasPrefix(start, []byte{0xff, 0xfe, 0, 0}):
		return wideForm{4, binary.LittleEndian}, true
	case bytes.HasPrefix(start, []byte{0, 0, 0xfe, 0xff}):
		return wideForm{4, binary.BigEndian}, true
	case bytes.HasPrefix(start, []byte{0xff, 0xfe}), zeroHighBytes(start, 1):
		return wideForm{2, binary.LittleEndian}, true
	case bytes.HasPrefix(start, []byte{0xfe, 0xff}), zeroHighBytes(start, 0):
		return wideForm{2, binary.BigEndian}, true
	}
	return wideForm{}, false
}

// zeroHighBytes recognises UTF-16 that has no byte-order mark: in most pairs of
// bytes the one at offset high is zero and the other is a printable character.
func zeroHighBytes(start []byte, high int) bool {
	pairs := min(len(start), sampleBytes) / 2
	matches := 0
	for i := range pairs {
		if start[2*i+high] == 0 && isTextByte(start[2*i+1-high]) {
			matches++
		}
	}
	return pairs >= fewestPairs && 4*matches > 3*pairs
}

func isTextByte(b byte) bool { return b >= ' ' || b == '\n' || b == '\r' || b == '\t' }

// looksWide recognises a line of UTF-16 among lines of single bytes.
func looksWide(line []byte) bool {
	if bytes.IndexByte(line, 0) < 0 {
		return false
	}
	_, isWide := detectWide(line)
	return isWide || bytes.HasSuffix(line, []byte("\x00\r\x00"))
}

// wideReader decodes a line at a time, and fails rather than garble one. Its
// errors complete a sentence that begins "line N".
type wideReader struct {
	wideForm
	source  *bufio.Reader
	decoded bytes.Buffer
	// dense is the raw bytes since the last unit with a zero in it, or the start
	// of them. Text of single bytes would show here.
	dense []byte
	err   error
}

func (w *wideReader) Read(buffer []byte) (int, error) {
	if w.decoded.Len() == 0 {
		for r := rune(0); w.err == nil && r != '\n' && w.decoded.Len() < readBufferBytes; {
			if r, w.err = w.readRune(); w.err == nil {
				w.decoded.WriteRune(r)
			}
		}
	}
	if w.decoded.Len() > 0 {
		return w.decoded.Read(buffer)
	}
	return 0, w.err
}

func (w *wideReader) readRune() (rune, error) {
	r, err := w.readUnit()
	if err == nil && w.unitBytes == 2 && r >= 0xd800 && r < 0xdc00 {
		var low rune
		if low, err = w.readUnit(); errors.Is(err, io.EOF) {
			err = errCut
		} else if pair := utf16.DecodeRune(r, low); pair != utf8.RuneError {
			r = pair
		}
	}
	// No character has these values. They are a mark or a line end that is read in
	// the wrong byte order, or a byte out of step.
	if err == nil && (!utf8.ValidRune(r) || r == 0xfffe || r == 0x0a00 || r == 0x0a0d) {
		err = errDamaged
	}
	return r, err
}

func (w *wideReader) readUnit() (rune, error) {
	unit, err := w.source.Peek(w.unitBytes)
	ended := errors.Is(err, io.EOF)
	if err != nil && !ended {
		return 0, err
	}
	isDense := bytes.IndexByte(unit, 0) < 0 && !bytes.Equal(unit, []byte{0xff, 0xfe}) && !bytes.Equal(unit, []byte{0xfe, 0xff})
	if isDense && len(w.dense) < readBufferBytes {
		w.dense = append(w.dense, unit...)
	}
	if ended || !isDense {
		if w.isNarrowText(w.dense, ended) {
			return 0, errMixed
		}
		w.dense = w.dense[:0]
	}
	switch {
	case ended && len(unit) > 0:
		return 0, errCut
	case ended:
		return 0, io.EOF
	}
	defer func() { _, _ = w.source.Discard(w.unitBytes) }()
	if w.unitBytes == 2 {
		return rune(w.order.Uint16(unit)), nil
	}
	return rune(w.order.Uint32(unit)), nil
}

// isNarrowText tells UTF-8 from the Chinese that it would decode as. Real Chinese
// is seldom valid UTF-8 for long, and has no Indic letter where a line would end.
func (w *wideReader) isNarrowText(dense []byte, isLast bool) bool {
	const tooLongForChance, firstEastAsian = 12, 0x3000
	plain := plainPrefix(dense)
	eastAsian := false
	for unit := range slices.Chunk(plain[:len(plain)&^1], 2) {
		value := w.order.Uint16(unit)
		if eastAsian && unit[1] == '\n' && value>>8 == '\n' {
			return true
		}
		eastAsian = eastAsian || value >= firstEastAsian
	}
	endsLine := len(plain) > 2 && plain[len(plain)-1] == '\n'
	return eastAsian && isLast && len(plain) == len(dense) && (endsLine || len(plain) >= tooLongForChance)
}

func plainPrefix(data []byte) []byte {
	for at := 0; at < len(data); {
		r, size := utf8.DecodeRune(data[at:])
		if r == utf8.RuneError || !isTextByte(data[at]) {
			return data[:at]
		}
		at += size
	}
	return data
}
