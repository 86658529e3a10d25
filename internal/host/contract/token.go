package contract

import (
	"fmt"
	"strings"

	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// ReadToken reads the secret that a node and its clients share. Its errors never quote it.
func ReadToken(path string, audience textfile.Audience) (string, error) {
	text, err := textfile.ReadSecret(path, 4*textfile.MaxTokenBytes, audience)
	if err != nil {
		return "", err
	}
	token := strings.TrimSpace(text)
	if err := textfile.CheckToken(token); err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return token, nil
}
