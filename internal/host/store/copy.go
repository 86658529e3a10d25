package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	// copyAttempts bounds how often Copy starts over because the store has moved on.
	copyAttempts = 50
	// tablesPerAttempt bounds the tables that Copy holds open.
	tablesPerAttempt = 128
)

var errMovedOn = errors.New("it changed too fast to be copied; try again under less load")

// Copy fills the empty directory to with the store in from, as a kill at one
// moment would leave it. It takes no lock and changes nothing in from, so the
// member may be running. After a failure, the caller clears the directory.
//
// Pebble's manifest names the tables and logs that make up the store. So the logs
// are copied, and the tables opened, while the manifest stays as it is. Bodies
// are copied before that, since pruning removes them, and the new ones after it: each
// is written before the log names it, and never changes.
func Copy(ctx context.Context, from, to string, owner Owner) error {
	if err := Check(from, owner, Options{}); err != nil {
		return err
	}
	c := copying{context: ctx, from: from, to: to, copied: make(map[string]stamp)}
	err := errMovedOn
	for attempt := 0; attempt < copyAttempts && errors.Is(err, errMovedOn); attempt++ {
		err = c.attempt()
	}
	if err != nil {
		return fmt.Errorf("cannot copy the store in %s: %w", from, err)
	}
	return syncDir(vfs.Default, to)
}

type copying struct {
	context  context.Context
	from, to string
	// copied holds the tables and segments that are copied, as they were then.
	copied map[string]stamp
}

func (c *copying) attempt() error {
	before, err := c.copySegments()
	if err == nil {
		err = c.copyPebble()
	}
	if err != nil {
		return err
	}
	after, err := c.copySegments()
	if err != nil {
		return err
	}
	// Any segment that was written to meanwhile must have lasted until it was copied.
	first := 1
	if len(before) > 0 {
		first = slices.Max(before)
	}
	for segment := first; segment <= slices.Max(append(append(after, before...), 0)); segment++ {
		if !slices.Contains(after, segment) {
			return errMovedOn
		}
	}
	return nil
}

func (c *copying) copyPebble() error {
	// The watermark is never ahead of logs that are read after it.
	if err := c.copyFile(watermarkFile); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := c.copyTablesEarly(); err != nil {
		return err
	}
	before, err := c.manifests()
	if err != nil {
		return err
	}
	names, err := c.list(func(name string) bool { return name != watermarkFile && isPebbles(name) })
	if err != nil {
		return err
	}
	held := make(map[string]*os.File)
	defer func() {
		for _, file := range held {
			file.Close()
		}
	}()
	for _, name := range names {
		switch {
		case !isTable(name):
			err = c.copyFile(name)
		case c.hasCopy(name):
		case len(held) == tablesPerAttempt:
			err = errMovedOn
		default:
			var file *os.File
			if file, err = os.Open(filepath.Join(c.from, name)); err == nil {
				held[name] = file
			}
		}
		if errors.Is(err, fs.ErrNotExist) {
			return errMovedOn
		} else if err != nil {
			return err
		}
	}
	if after, err := c.manifests(); err != nil {
		return err
	} else if !maps.Equal(before, after) {
		return errMovedOn
	}
	for name, file := range held {
		if err := c.write(name, file); err != nil {
			return err
		}
	}
	return c.settle(names)
}

// copyTablesEarly leaves little to do while the manifest must stand still.
func (c *copying) copyTablesEarly() error {
	names, err := c.list(isTable)
	for _, name := range names {
		if before := stampOf(vfs.Default, filepath.Join(c.from, name)); err == nil && !c.hasCopy(name) {
			if err = c.copyFile(name); err == nil {
				c.copied[name] = before
			} else if errors.Is(err, fs.ErrNotExist) {
				err = nil
			}
		}
	}
	return err
}

func (c *copying) hasCopy(name string) bool {
	then, found := c.copied[name]
	return found && then == stampOf(vfs.Default, filepath.Join(c.from, name))
}

// settle drops what earlier attempts have copied in vain, and syncs the rest.
func (c *copying) settle(wanted []string) error {
	entries, err := os.ReadDir(c.to)
	for _, entry := range entries {
		path := filepath.Join(c.to, entry.Name())
		if _, found := slices.BinarySearch(wanted, entry.Name()); found || entry.Name() == watermarkFile {
			err = errors.Join(err, syncFile(path))
		} else if isPebbles(entry.Name()) {
			err = errors.Join(err, os.Remove(path))
		}
	}
	return err
}

// copySegments returns the numbers of those that the copy now has as they are.
func (c *copying) copySegments() (copied []int, _ error) {
	names, err := c.list(isSegment)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		if !c.hasCopy(name) {
			before := stampOf(vfs.Default, filepath.Join(c.from, name))
			if err := c.copyFile(name); errors.Is(err, fs.ErrNotExist) {
				continue
			} else if err = cmp.Or(err, syncFile(filepath.Join(c.to, name))); err != nil {
				return nil, err
			}
			c.copied[name] = before
		}
		number, _ := strconv.Atoi(strings.TrimSuffix(name, filepath.Ext(name)))
		copied = append(copied, number)
	}
	return copied, nil
}

func (c *copying) manifests() (map[string]stamp, error) {
	names, err := c.list(func(name string) bool {
		return strings.HasPrefix(name, "MANIFEST-") || strings.HasPrefix(name, "marker.")
	})
	stamps := make(map[string]stamp)
	for _, name := range names {
		stamps[name] = stampOf(vfs.Default, filepath.Join(c.from, name))
	}
	return stamps, err
}

// list is sorted.
func (c *copying) list(wanted func(name string) bool) (names []string, _ error) {
	entries, err := os.ReadDir(c.from)
	for _, entry := range entries {
		if wanted(entry.Name()) && entry.Type().IsRegular() {
			names = append(names, entry.Name())
		}
	}
	return names, err
}

func (c *copying) copyFile(name string) error {
	source, err := os.Open(filepath.Join(c.from, name))
	if err != nil {
		return err
	}
	defer source.Close()
	return c.write(name, source)
}

func (c *copying) write(name string, source *os.File) error {
	info, err := source.Stat()
	if err = errors.Join(err, c.context.Err()); err != nil {
		return err
	}
	path := filepath.Join(c.to, name)
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, io.LimitReader(source, info.Size())) // it may grow as fast as it is read
	return errors.Join(err, file.Close(), inheritOwner(path))
}

func syncFile(path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

func isTable(name string) bool { return strings.HasSuffix(name, ".sst") }

// isPebbles also covers the store's own small files.
func isPebbles(name string) bool {
	kind, _, _ := strings.Cut(strings.ReplaceAll(name, "-", "."), ".")
	return isTable(name) || isLog(name) || slices.Contains([]string{"MANIFEST", "OPTIONS", "marker", OwnerFile, watermarkFile}, kind)
}
