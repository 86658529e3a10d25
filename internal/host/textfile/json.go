package textfile

import (
	"fmt"
	"io"
	"slices"
	"unicode/utf16"
	"unicode/utf8"
)

// EscapeJSON spells out what Printable would, and a JSON encoder does not: DEL,
// the C1 controls, changes of writing direction and the like. These can stand only
// inside strings, so the value is the same.
func EscapeJSON(encoded []byte) []byte {
	first := slices.IndexFunc(encoded, func(b byte) bool { return b > '~' })
	if first < 0 {
		return encoded
	}
	safe := append(make([]byte, 0, len(encoded)), encoded[:first]...)
	for _, r := range string(encoded[first:]) {
		if r <= '~' || isPrintable(r) {
			safe = utf8.AppendRune(safe, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			safe = fmt.Appendf(safe, `\u%04x`, unit)
		}
	}
	return safe
}

// JSONWriter applies EscapeJSON for an encoder that writes whole values.
func JSONWriter(w io.Writer) io.Writer { return jsonWriter{w} }

type jsonWriter struct{ out io.Writer }

func (w jsonWriter) Write(encoded []byte) (int, error) {
	if _, err := w.out.Write(EscapeJSON(encoded)); err != nil {
		return 0, err
	}
	return len(encoded), nil
}
