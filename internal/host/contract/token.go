package contract

import (
	"fmt"
	"strings"

	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const minTokenBytes, maxTokenBytes = 16, 4096

// ReadToken reads the secret that a node and its clients share. Its errors never quote it.
func ReadToken(path string, audience textfile.Audience) (string, error) {
	text, err := textfile.ReadSecret(path, 4*maxTokenBytes, audience)
	if err != nil {
		return "", err
	}
	token := strings.TrimSpace(text)
	unfit := func(r rune) bool { return r <= ' ' || r > '~' }
	if len(token) < minTokenBytes || len(token) > maxTokenBytes || strings.ContainsFunc(token, unfit) {
		return "", fmt.Errorf("%s: a token is one word of %d to %d ASCII characters; make one with openssl rand -hex 32", path, minTokenBytes, maxTokenBytes)
	}
	return token, nil
}
