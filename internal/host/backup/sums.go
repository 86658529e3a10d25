package backup

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/store"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const (
	// sumsFile is in the format of sha256sum.
	sumsFile = "SHA256SUMS"
	// maxSumsBytes has room for some three million files.
	maxSumsBytes = 256 << 20
)

// covered lists the files that the sums must cover. It leaves out hidden ones,
// which file managers strew about and a store never reads.
func covered(dir string) ([]string, error) {
	names := []string{labelFile, home.ClusterFile}
	entries, err := os.ReadDir(filepath.Join(dir, home.StoreName))
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), ".") {
			names = append(names, path.Join(home.StoreName, entry.Name()))
		}
	}
	return names, err
}

func sumLine(ctx context.Context, dir, name string) (string, error) {
	file, err := os.Open(filepath.Join(dir, name))
	if err != nil {
		return "", err
	}
	defer file.Close()
	hash := sha256.New()
	if _, err := io.Copy(hash, file); err != nil {
		return "", err
	}
	return fmt.Sprintf("%x  %s", hash.Sum(nil), name), ctx.Err()
}

func writeSums(ctx context.Context, dir string) error {
	// An empty file is lost by some ways of moving a backup, and this one is not needed.
	if err := os.Remove(filepath.Join(dir, home.StoreName, store.LockFile)); err != nil {
		return err
	}
	names, err := covered(dir)
	if err != nil {
		return err
	}
	var sums strings.Builder
	for _, name := range names {
		line, err := sumLine(ctx, dir, name)
		if err != nil {
			return err
		}
		sums.WriteString(line + "\n")
	}
	return textfile.WriteNew(filepath.Join(dir, sumsFile), []byte(sums.String()), 0o600)
}

func checkSums(ctx context.Context, dir string) error {
	listed, err := textfile.Load(filepath.Join(dir, sumsFile), maxSumsBytes, parseSums)
	if errors.Is(err, fs.ErrNotExist) {
		return damaged(dir, "it has no "+sumsFile+", so it was never finished, or not copied whole")
	} else if err != nil {
		return err
	}
	names, err := covered(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, name := range names {
		line, err := sumLine(ctx, dir, name)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return damaged(dir, textfile.Quote(name)+" is missing")
		case err != nil:
			return err
		case line != listed[name]:
			return damaged(dir, textfile.Quote(name)+" does not match "+sumsFile)
		}
		delete(listed, name)
	}
	for name := range listed {
		return damaged(dir, textfile.Quote(name)+" is missing")
	}
	return nil
}

// parseSums gives each file's line.
func parseSums(text string) (map[string]string, error) {
	listed := make(map[string]string)
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line != "" {
			_, name, _ := strings.Cut(line, "  ")
			listed[name] = line
		}
	}
	return listed, nil
}

func damaged(dir, how string) error {
	return fmt.Errorf("the backup in %s is %w: %s; use another copy of it, or another backup", dir, store.ErrDamaged, how)
}
