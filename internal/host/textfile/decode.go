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

	"golang.org/x/text/encoding/charmap"
)

const byteOrderMark = "\uFEFF"

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// Decode turns UTF-8, UTF-16 or UTF-32 into UTF-8 with "\n" line ends and no
// byte-order mark. It refuses a legacy code page, which it could only guess at.
func Decode(raw []byte) (string, error) {
	if _, isWide := detectWide(raw); isWide {
		var err error
		if raw, err = io.ReadAll(newReader(bytes.NewReader(raw))); err != nil {
			return "", atLine(bytes.Count(raw, []byte("\n"))+1, err, 0)
		}
	}
	// DOS tools end a file with Ctrl-Z.
	text := lineEnds.Replace(strings.TrimSuffix(strings.TrimLeft(string(raw), byteOrderMark), "\x1a"))
	if err := checkText(text); err != nil {
		return "", err
	}
	return text, nil
}

// DecodeSpreadsheet is Decode, but reads what is not Unicode as Windows-1252, which
// Excel writes. Other code pages then come out wrong beyond ASCII, so it is only
// for files in which no such text counts.
func DecodeSpreadsheet(raw []byte) (string, error) {
	if _, isWide := detectWide(raw); !isWide && !utf8.Valid(raw) {
		raw, _ = charmap.Windows1252.NewDecoder().Bytes(bytes.TrimPrefix(raw, []byte(byteOrderMark))) // it takes every byte
	}
	return Decode(raw)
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
		return nil, openError(path, err)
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

// openError does not let a broken link match fs.ErrNotExist. Somebody meant a file
// to be there, so no default may stand in for it.
func openError(path string, err error) error {
	if target, linkError := os.Readlink(path); linkError == nil && errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s: is a link to %s, which does not exist; mount or restore that, or remove the link", path, target)
	}
	return FileError(path, err)
}

func checkText(text string) error {
	if utf8.ValidString(text) && !strings.Contains(text, "\x00") {
		return nil
	}
	number := 0
	for line := range strings.Lines(text) {
		number++
		if looksWide([]byte(line)) {
			return atLine(number, errMixed, 0)
		}
		if strings.Contains(line, "\x00") {
			return fmt.Errorf("line %d holds a zero byte, so this is not a text file; save it as plain text in UTF-8", number)
		}
		if !utf8.ValidString(line) {
			break
		}
	}
	return fmt.Errorf("line %d is not UTF-8, perhaps a legacy code page; save the file as UTF-8", number)
}
