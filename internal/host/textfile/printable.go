package textfile

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/witnesscast/witnesscast/internal/core/quote"
)

// Printable makes untrusted text safe for one line of a terminal or a log. It
// spells out control characters, changes of writing direction and bytes that are
// not UTF-8, as Go would: \n, \x1b, \u202e.
func Printable(text string) string {
	var safe strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		switch {
		case r == utf8.RuneError && size == 1:
			fmt.Fprintf(&safe, `\x%02x`, text[0])
		case isPrintable(r):
			safe.WriteRune(r)
		default:
			safe.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
		text = text[size:]
	}
	return safe.String()
}

// isPrintable lets the joiners pass, which Persian and emoji need.
func isPrintable(r rune) bool { return unicode.IsGraphic(r) || unicode.Is(unicode.Join_Control, r) }

// HasUnseenEdge reports whether text starts or ends as a carelessly read line of a file
// does. Typed by hand, or read once the file is saved anew, it is another text.
func HasUnseenEdge(text string) bool {
	unseen := func(r rune) bool { return unicode.In(r, unicode.White_Space, unicode.Cc, unicode.Cf) }
	return strings.TrimFunc(text, unseen) != text
}

// Quote is for a user's value inside a message: quoted, printable and short.
func Quote(text string) string { return quote.Short(text) }
