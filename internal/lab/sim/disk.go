package sim

import (
	"errors"

	"github.com/witnesscast/witnesscast/internal/core/kv"
)

var errPowerLost = errors.New("the power failed")

// disk is a member's store. A write is visible at once, and durable only after
// sync.
type disk struct {
	durable  kv.Memory
	unsynced []kv.Write
	// overlay reads through unsynced. Few steps are read, so it is made on demand.
	overlay *kv.Journal
}

// write starts the one batch that may be under way.
func (d *disk) write(writes []kv.Write) { d.unsynced, d.overlay = writes, nil }

func (d *disk) sync() error {
	d.durable.Apply(d.unsynced)
	d.write(nil)
	return nil
}

// losePower is a sync that never ends.
func (d *disk) losePower() error {
	d.write(nil)
	return errPowerLost
}

func (d *disk) reader() kv.Reader {
	if len(d.unsynced) == 0 {
		return &d.durable
	}
	if d.overlay == nil {
		d.overlay = kv.NewJournal(&d.durable)
		for _, write := range d.unsynced {
			if write.Delete {
				d.overlay.Delete(write.Key)
			} else {
				d.overlay.Set(write.Key, write.Value)
			}
		}
	}
	return d.overlay.Reader()
}

// Get implements kv.Reader.
func (d *disk) Get(key []byte) ([]byte, bool, error) { return d.reader().Get(key) }

// Scan implements kv.Reader.
func (d *disk) Scan(from, to []byte, visit func(key, value []byte) bool) error {
	return d.reader().Scan(from, to, visit)
}
