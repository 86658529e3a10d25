package nodetest

import (
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

// disk is a member's disk for one run. It forgets what was not synced when the
// power is cut.
type disk struct {
	files *vfs.MemFS
	full  atomic.Bool
	// dark says that the power is off. The member runs on, but nothing that it
	// does counts any more.
	dark atomic.Bool
	// beforeSync runs before each sync of the log.
	beforeSync atomic.Pointer[func()]
}

func newDisk() *disk { return &disk{files: vfs.NewCrashableMem()} }

func (d *disk) mount() vfs.FS {
	return errorfs.Wrap(d.files, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileWrite && d.full.Load() {
			return syscall.ENOSPC
		}
		if hook := d.beforeSync.Load(); hook != nil && op.Kind == errorfs.OpFileSyncData && strings.HasSuffix(op.Path, ".log") {
			(*hook)()
		}
		return nil
	}))
}

// copy holds what was synced, and this share of the other blocks.
func (d *disk) copy(unsyncedPercent int) *disk {
	return &disk{files: d.files.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: unsyncedPercent, RNG: rand.New(rand.NewPCG(1, 1))})}
}

// atSync calls cut just before the log's nth sync from now, and closes the
// channel. The pause lets out whatever a member would wrongly send before a sync.
func (d *disk) atSync(nth int, cut func()) <-chan struct{} {
	done := make(chan struct{})
	var count atomic.Int64
	d.beforeSync.Store(new(func() {
		if count.Add(1) == int64(nth) {
			time.Sleep(10 * time.Millisecond)
			cut()
			close(done)
		}
	}))
	return done
}
