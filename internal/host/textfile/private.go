package textfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
)

// ErrExposed is the cause when a secret's file is open to too many users.
var ErrExposed = errors.New("holds a secret, but other users have access to it")

// Audience is the permissions that a secret's file may give beyond its owner.
type Audience fs.FileMode

// The audiences.
const (
	Owner Audience = 0
	// Group may read, which is how certificate tools and containers hand out secrets.
	Group  Audience = 0o040
	Anyone Audience = 0o077
)

// OrAnyone is a, unless the user has turned the check off.
func (a Audience) OrAnyone(unchecked bool) Audience {
	if unchecked {
		return Anyone
	}
	return a
}

// ReadPrivate is ReadSecret for a file that is its owner's alone.
func ReadPrivate(path string, limit int64) (string, error) { return ReadSecret(path, limit, Owner) }

// ReadSecret is Read for a file that holds a secret. It refuses one that is open
// beyond its audience.
func ReadSecret(path string, limit int64, audience Audience) (string, error) {
	info, err := os.Stat(path)
	if err != nil {
		return "", openError(path, err)
	}
	// Windows keeps its permissions in access lists, which the mode does not show.
	if mode := info.Mode(); runtime.GOOS != "windows" && mode.IsRegular() && mode&0o077&^fs.FileMode(audience) != 0 {
		return "", fmt.Errorf("%s: %w (mode %04o); make it private with chmod 600", path, ErrExposed, mode.Perm())
	}
	return Read(path, limit)
}
