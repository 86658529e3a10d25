package textfile

import (
	"fmt"
	"strings"
)

// The bounds of an API's token.
const MinTokenBytes, MaxTokenBytes = 16, 4096

// CheckToken refuses a token that is easy to guess or unfit for a header. Its
// error never quotes it.
func CheckToken(token string) error {
	unfit := func(r rune) bool { return r <= ' ' || r > '~' }
	if len(token) < MinTokenBytes || len(token) > MaxTokenBytes || strings.ContainsFunc(token, unfit) {
		return fmt.Errorf("a token is one word of %d to %d ASCII characters; make one with openssl rand -hex 32", MinTokenBytes, MaxTokenBytes)
	}
	return nil
}
