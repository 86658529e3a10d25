package textfile

import (
	"fmt"
	"os"
	"runtime"
)

// ReadPrivate is Read for a file that holds a secret. It refuses one that other
// users can read or change.
func ReadPrivate(path string, limit int64) (string, error) {
	info, err := os.Stat(path)
	if err != nil {
		return "", FileError(path, err)
	}
	// Windows keeps its permissions in access lists, which the mode does not show.
	if mode := info.Mode(); runtime.GOOS != "windows" && mode.IsRegular() && mode.Perm()&0o077 != 0 {
		return "", fmt.Errorf("%s: holds a secret, but other users have access to it (mode %04o); make it private with chmod 600", path, mode.Perm())
	}
	return Read(path, limit)
}
