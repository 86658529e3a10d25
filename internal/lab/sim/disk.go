package sim

import (
	"errors"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim/checker"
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
			d.overlay.Add(write)
		}
	}
	return d.overlay.Reader()
}

// size is the bytes of the durable keys and values.
func (d *disk) size() (bytes int) {
	_ = d.durable.Scan(nil, nil, func(key, value []byte) bool { // memory cannot fail
		bytes += len(key) + len(value)
		return true
	})
	return bytes
}

// Get implements kv.Reader.
func (d *disk) Get(key []byte) ([]byte, bool, error) { return d.reader().Get(key) }

// Scan implements kv.Reader.
func (d *disk) Scan(from, to []byte, visit func(key, value []byte) bool) error {
	return d.reader().Scan(from, to, visit)
}

// Backup copies a member's disk. The function that it returns cuts that member's
// power and puts the copy back. From then on the member counts toward f.
func (w *World) Backup(id wire.MemberID) (restore func()) {
	saved, remembered := w.members[id].disk.durable.Clone(), w.checker.Remember(id)
	key := w.members[id].key
	return func() {
		if w.members[id].key == key {
			w.replaceDisk(id, saved.Clone(), remembered)
		}
	}
}

// LoseDisk cuts a member's power, and leaves it an empty disk. From then on the
// member counts toward f.
func (w *World) LoseDisk(id wire.MemberID) { w.replaceDisk(id, new(kv.Memory), nil) }

func (w *World) replaceDisk(id wire.MemberID, contents *kv.Memory, remembered *checker.Memento) {
	if w.over || w.members[id].key == nil {
		return
	}
	w.Crash(id)
	w.trace.note("m%d loses what it has stored", id)
	m := w.members[id]
	m.disk = disk{durable: *contents}
	// An operator marks the store, unless a backup was copied in by hand.
	if remembered == nil || w.random.IntN(2) == 0 {
		m.disk.durable.Apply([]kv.Write{archive.Amnesia{Wait: 2 * w.config.Timing.MinTimeout}.Write()})
	}
	// Its user sends again whatever did not get through.
	m.source.durable = w.checker.Forget(id, remembered)
	m.source.proposed = m.source.durable
	if w.cluster.Epoch > 0 {
		m.membership = &engine.Membership{Latest: m.file}
		w.startTending()
	}
}
