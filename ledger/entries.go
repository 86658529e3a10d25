package ledger

import (
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

const (
	// pageBytes is when a page is full. Finding one entry reads all of its page.
	pageBytes     = 8 << 10
	maxEntryBytes = maxTransferBytes + 5*10
)

// entry is a committed transfer. Entries are numbered from 1 as they commit, and
// link back to each account's earlier ones, so a history needs no index.
type entry struct {
	Transfer
	fromBalance, toBalance           uint64 // afterwards
	fromBefore, toBefore, sentBefore uint64
}

func (e *entry) append(dst []byte) []byte {
	return derived.AppendNumbers(e.Transfer.append(dst), e.fromBalance, e.toBalance, e.fromBefore, e.toBefore, e.sentBefore)
}

func (e *entry) read(d *wire.Decoder) {
	e.Transfer = readTransfer(d)
	derived.ReadNumbers(d, &e.fromBalance, &e.toBalance, &e.fromBefore, &e.toBefore, &e.sentBefore)
}

// entryLog stores entries in pages. A page's key has the number of its last entry.
// Its value is the number of the first, and then the entries.
type entryLog struct {
	journal derived.Records
	page    []byte
	last    uint64
}

func (l *entryLog) add(number uint64, e *entry) {
	if len(l.page) == 0 {
		l.page = derived.AppendNumbers(make([]byte, 0, pageBytes+maxEntryBytes), number)
	}
	var buffer [maxEntryBytes]byte
	if l.page, l.last = wire.AppendBytes(l.page, e.append(buffer[:0])), number; len(l.page) >= pageBytes {
		l.flush()
	}
}

func (l *entryLog) flush() {
	if len(l.page) > 0 {
		l.journal.Set(numberKey(entryPrefix, l.last), l.page)
		l.page = nil
	}
}

// scan visits the flushed entries from one number to another, which must exist.
func (l *entryLog) scan(next, last uint64, visit func(number uint64, e *entry)) {
	if next > last {
		return
	}
	var e entry
	l.journal.Scan(numberKey(entryPrefix, next), []byte{entryPrefix + 1}, func(_, page []byte) bool {
		d := wire.NewDecoder(page)
		for number := d.Uvarint(); d.More() && number <= next && next <= last; number++ {
			if encoded := d.Bytes(maxEntryBytes); number == next && l.journal.Decode(encoded, e.read) {
				visit(number, &e)
				next++
			}
		}
		return next <= last && !d.More()
	})
	if next <= last {
		l.journal.Fail(derived.ErrDamaged)
	}
}

func (l *entryLog) get(number uint64) (found entry) {
	l.scan(number, number, func(_ uint64, e *entry) { found = *e })
	return found
}
