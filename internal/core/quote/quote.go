// Package quote puts a user's value inside a message.
package quote

import (
	"fmt"
	"strconv"
	"unicode/utf8"
)

// Short quotes text, so that it is printable, and cuts it if it is long.
func Short(text string) string {
	const longest = 80
	if utf8.RuneCountInString(text) > longest {
		return fmt.Sprintf("%.*q...", longest, text)
	}
	return strconv.Quote(text)
}
