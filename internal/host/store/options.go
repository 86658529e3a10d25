package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	memtableBytes      = 8 << 20
	smallMemtableBytes = 1 << 20
	// memtables is how many may be held at once. Beyond it, writes wait for the disk.
	memtables = 2
	// cacheBytes holds the Bloom filters of some 20 million keys.
	cacheBytes      = 24 << 20
	smallCacheBytes = 1 << 20
	openFiles       = 256
	smallOpenFiles  = 80

	// tableBytes keeps a table's filter quick to read when it is not cached.
	tableBytes = 8 << 20

	maxCommitBytes = 1 << 30
)

// Descriptors is the most that a store has open, apart from one for each body that is being read.
const Descriptors = openFiles + 32

// Options tunes a store. The zero value suits a process that runs one member.
type Options struct {
	// FS replaces the real disk.
	FS vfs.FS
	// Cache is shared by the stores of one process. If nil, the store has its own.
	Cache *Cache
	// Small trades speed for memory, for a process with many stores.
	Small bool
	// Mendable says that the caller can fetch bodies anew. A damaged one then gives
	// kv.ErrLost, and does not fail the store.
	Mendable bool
	// ReadOnly changes no file. Such a store must not be written to, or be Mendable.
	ReadOnly bool
	Logger   *slog.Logger
}

// Cache holds blocks that were read lately.
type Cache struct{ blocks *pebble.Cache }

// NewCache returns a cache of the given size in bytes. Close it after its stores.
func NewCache(size int64) *Cache { return &Cache{blocks: pebble.NewCache(size)} }

// Close gives up the cache's memory once its stores are closed too.
func (c *Cache) Close() { c.blocks.Unref() }

// join widens the cache by a store's memtables. Pebble charges them to it, and
// a few stores would otherwise leave no room for any block.
func (c *Cache) join(options *pebble.Options) (_ *pebble.Cache, leave func()) {
	return c.blocks, c.blocks.Reserve(-int(options.MemTableSize))
}

func (o Options) files() vfs.FS {
	if o.FS == nil {
		return vfs.Default
	}
	return o.FS
}

func (o Options) pebble(disk *fusedFS) *pebble.Options {
	options := &pebble.Options{
		FS:       disk,
		Merger:   adder,
		ReadOnly: o.ReadOnly,
		// Pinned, so that a newer Pebble does not change the format unasked.
		FormatMajorVersion:          pebble.FormatTableFormatV6,
		MemTableSize:                memtableBytes,
		MemTableStopWritesThreshold: memtables,
		CacheSize:                   cacheBytes + memtables*memtableBytes,
		MaxOpenFiles:                openFiles,
		MaxManifestFileSize:         1 << 20, // a start reads all of it
		L0CompactionThreshold:       4,
		// Compactions move little but keys, and keep up. A write that waited for one
		// would wait for ever once the disk had failed.
		L0StopWritesThreshold: 1000,
		// Gathering them would read every table at each start.
		DisableTableStats: true,
		Logger:            pebbleLogger{cmp.Or(o.Logger, slog.New(slog.DiscardHandler))},
		EventListener: &pebble.EventListener{
			DataCorruption: func(info pebble.DataCorruptionInfo) { disk.blow(info.Details) },
			BackgroundError: func(err error) {
				if !errors.Is(err, pebble.ErrCancelledCompaction) {
					disk.blow(err)
				}
			},
		},
	}
	if o.Small {
		options.MemTableSize, options.MaxOpenFiles = smallMemtableBytes, smallOpenFiles
		options.CacheSize = smallCacheBytes + memtables*smallMemtableBytes
	}
	for level := range options.TargetFileSizes {
		options.TargetFileSizes[level] = tableBytes
	}
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	options.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	// Otherwise a reader that follows the log sets off compactions.
	options.Experimental.ReadSamplingMultiplier = -1
	return options
}

// pebbleLogger keeps Pebble's chatter at debug level. Failures that matter
// reach the caller as errors.
type pebbleLogger struct{ logger *slog.Logger }

func (l pebbleLogger) Infof(format string, arguments ...any) {
	if l.logger.Enabled(context.Background(), slog.LevelDebug) {
		l.logger.Debug("pebble", "detail", fmt.Sprintf(format, arguments...))
	}
}

func (l pebbleLogger) Errorf(format string, arguments ...any) { l.Infof(format, arguments...) }

// Fatalf must not return. Behind the fuse, only a broken invariant leads here.
func (l pebbleLogger) Fatalf(format string, arguments ...any) {
	panic(fmt.Sprintf("pebble: "+format, arguments...))
}
