package ledger

import (
	"bytes"

	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

// expiryShare is how many nonces a step deletes.
const expiryShare = 1 << 12

// cutMark says how many commits came before the cut that begins an epoch.
type cutMark struct {
	commits uint64
	epoch   uint32
}

func (m *cutMark) read(d *wire.Decoder) { m.commits, m.epoch = d.Uvarint(), d.Uint32() }

// chores is what a book has to delete, a little in each step.
type chores struct {
	// The history before doomed is to go, once no start needs it. That before cleared has.
	doomed, cleared cutMark
	expired         [][]byte
}

// pass takes the cut that begins an epoch. It reports whether the book stands at that
// cut, and not past it.
func (b *book) pass(epoch uint32, retains bool) (atCut bool) {
	if b.epoch >= epoch {
		return false
	}
	if retains && epoch > nonceEpochs {
		b.horizon = max(b.horizon, epoch-nonceEpochs)
	}
	return true
}

func (b *book) markCut(cursor uint64, epoch uint32) {
	b.journal.Set(numberKey(cutPrefix, cursor), derived.AppendNumbers(nil, b.committed, uint64(epoch)))
}

// letGo dooms the history of the cuts up to a place, before which the log is gone.
func (b *book) letGo(oldest uint64) {
	limit := indexed(b.journal)
	b.journal.Scan([]byte{cutPrefix}, numberKey(cutPrefix, oldest+1), func(_, value []byte) bool {
		var m cutMark
		if b.journal.Decode(value, m.read) && m.commits <= limit {
			b.doomed = m
		}
		return m == b.doomed
	})
}

func (b *book) hasChores() bool { return b.doomed != b.cleared || len(b.expired) > 0 }

func (b *book) doChores() {
	share := min(len(b.expired), expiryShare)
	for _, key := range b.expired[:share] {
		// It may have been used again since.
		if value, found := b.journal.Get(key); found && nonceEpoch(b.journal, value) < b.horizon {
			b.journal.Delete(key)
		}
	}
	if b.expired = b.expired[share:]; len(b.expired) == 0 {
		b.expired = nil
	}
	switch {
	case b.doomed == b.cleared:
	case b.doomed.commits <= b.swept:
		b.prune(b.doomed.commits)
		b.cleared = b.doomed
	case len(b.accounts.sweep) == 0:
		b.accounts.beginSweep(b.committed)
	}
}

// prune deletes the entries up to the last before a cut, which ends a page.
func (b *book) prune(last uint64) {
	b.pruned = max(b.pruned, last)
	b.journal.DeleteRange([]byte{entryPrefix}, numberKey(entryPrefix, last+1))
	for _, prefix := range []byte{landmarkPrefix, cutPrefix} {
		b.journal.Scan([]byte{prefix}, kv.PrefixEnd([]byte{prefix}), func(key, value []byte) bool {
			if wire.NewDecoder(value).Uvarint() <= last {
				b.journal.Delete(bytes.Clone(key))
			}
			return true
		})
	}
}
