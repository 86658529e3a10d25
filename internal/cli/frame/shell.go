package frame

import (
	"strings"

	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// ShellWord writes a path so that a suggested command can be pasted as it stands.
func ShellWord(path string) string {
	if strings.HasPrefix(path, "-") {
		path = "./" + path
	}
	return ShellQuoted(path)
}

// ShellQuoted quotes a word only where a shell needs it.
func ShellQuoted(word string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_./-"
	if word != "" && strings.Trim(word, plain) == "" {
		return word
	}
	return "'" + strings.ReplaceAll(textfile.Printable(word), "'", `'\''`) + "'"
}
