package store

import (
	"sync/atomic"
	"time"
)

// syncBounds are the upper bounds of the buckets that fsyncs are counted in, in seconds.
var syncBounds = [...]float64{0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10}

// Usage is what a store asks of its disk.
type Usage struct {
	// Bytes is the size of its files, and FreeBytes the room beside them.
	Bytes, FreeBytes uint64
	// Syncs and SyncTime count from the start. SyncBuckets says how many took at
	// most so many seconds.
	Syncs       uint64
	SyncTime    time.Duration
	SyncBuckets map[float64]uint64
}

// Usage looks at each of the store's files. What the system will not tell is zero.
func (s *Store) Usage() Usage {
	times := &s.disk.syncTimes
	usage := Usage{SyncTime: time.Duration(times.total.Load()), SyncBuckets: make(map[float64]uint64)}
	for i, bound := range syncBounds {
		usage.Syncs += times.counts[i].Load()
		usage.SyncBuckets[bound] = usage.Syncs
	}
	usage.Syncs += times.counts[len(syncBounds)].Load()
	names, _ := s.disk.List(s.dir)
	for _, name := range names {
		if info, err := s.disk.Stat(s.disk.PathJoin(s.dir, name)); err == nil && !info.IsDir() {
			usage.Bytes += uint64(info.Size())
		}
	}
	if disk, err := s.disk.GetDiskUsage(s.dir); err == nil {
		usage.FreeBytes = disk.AvailBytes
	}
	return usage
}

type syncTimes struct {
	counts [len(syncBounds) + 1]atomic.Uint64
	total  atomic.Int64
}

func (t *syncTimes) note(began time.Time) {
	took, bucket := time.Since(began), 0
	for bucket < len(syncBounds) && took.Seconds() > syncBounds[bucket] {
		bucket++
	}
	t.counts[bucket].Add(1)
	t.total.Add(int64(took))
}
