// Package textfile reads text as people really save it, writes files that
// survive a loss of power, and makes untrusted text safe to print.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const byteOrderMark = "\uFEFF"

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// Decode turns UTF-8, UTF-16 or UTF-32 into UTF-8 with "\n" line ends and no
// byte-order mark. It refuses a legacy code page, which it could only guess at.
func Decode(raw []byte) (string, error) {
	if wide := detectWide(raw); wide != nil {
		var err error
		if raw, err = wide.NewDecoder().Bytes(raw); err != nil || bytes.ContainsRune(raw, utf8.RuneError) {
			return "", errors.New("the text looks like UTF-16 or UTF-32, but is damaged or cut short; save it again as UTF-8")
		}
	}
	// DOS tools end a file with Ctrl-Z.
	text := lineEnds.Replace(strings.TrimSuffix(strings.TrimLeft(string(raw), byteOrderMark), "\x1a"))
	if err := checkText(text); err != nil {
		return "", err
	}
	return text, nil
}

// Parse decodes raw and parses its text.
func Parse[T any](raw []byte, parse func(text string) (T, error)) (value T, err error) {
	text, err := Decode(raw)
	if err != nil {
		return value, err
	}
	return parse(text)
}

// Load is Parse for a file of at most limit bytes. Its errors name the file.
func Load[T any](path string, limit int64, parse func(text string) (T, error)) (value T, err error) {
	raw, err := ReadBytes(path, limit)
	if err != nil {
		return value, err
	}
	if value, err = Parse(raw, parse); err != nil {
		return value, fmt.Errorf("%s: %w", path, err)
	}
	return value, nil
}

// Read is Load for text that needs no parsing.
func Read(path string, limit int64) (string, error) {
	return Load(path, limit, func(text string) (string, error) { return text, nil })
}

// ReadBytes returns a file of at most limit bytes as it is. Its errors name the
// file, and match fs.ErrNotExist and the like.
func ReadBytes(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, FileError(path, err)
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, limit+1))
	if err != nil {
		return nil, FileError(path, err)
	}
	if int64(len(raw)) > limit {
		return nil, fmt.Errorf("%s: larger than the limit of %d bytes; check that it is the right file", path, limit)
	}
	return raw, nil
}

// FileError words a system error as "path: cause", without the system call's name.
func FileError(path string, err error) error {
	if pathError, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathError.Err
	} else if linkError, ok := errors.AsType[*os.LinkError](err); ok {
		err = linkError.Err
	}
	return fmt.Errorf("%s: %w", path, err)
}

// detectWide names the encoding of text that begins with start, or returns nil
// for one of single bytes. The decoder keeps any byte-order mark.
func detectWide(start []byte) encoding.Encoding {
	switch {
	case bytes.HasPrefix(start, []byte{0xff, 0xfe, 0, 0}):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case bytes.HasPrefix(start, []byte{0, 0, 0xfe, 0xff}):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case bytes.HasPrefix(start, []byte{0xff, 0xfe}), zeroHighBytes(start, 1):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case bytes.HasPrefix(start, []byte{0xfe, 0xff}), zeroHighBytes(start, 0):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// zeroHighBytes recognises UTF-16 that has no byte-order mark: in most pairs of
// bytes the one at offset high is zero and the other is a printable character.
func zeroHighBytes(start []byte, high int) bool {
	pairs := min(len(start)/2, 512)
	matches := 0
	for i := range pairs {
		low := start[2*i+1-high]
		if start[2*i+high] == 0 && (low >= ' ' || low == '\n' || low == '\r' || low == '\t') {
			matches++
		}
	}
	return pairs >= 3 && 4*matches > 3*pairs
}

func checkText(text string) error {
	if utf8.ValidString(text) && !strings.Contains(text, "\x00") {
		return nil
	}
	number := 0
	for line := range strings.Lines(text) {
		number++
		if strings.Contains(line, "\x00") {
			return fmt.Errorf("line %d holds a zero byte, so this is not a text file; save it as plain text in UTF-8", number)
		}
		if !utf8.ValidString(line) {
			break
		}
	}
	return fmt.Errorf("line %d is not UTF-8, perhaps a legacy code page; save the file as UTF-8", number)
}
