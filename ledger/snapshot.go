package ledger

import (
	"bytes"
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

// applicationName has the version of the state that is saved at a cut. That state is
// the store's records, less all that depends on the order of the commits: the totals,
// the streams, each account that has left its opening state, the held transfers, the
// live payment nonces, and each account's last transfer. The last lets a wallet check
// its home's word on the next seq, and settle a payment, after any length of time.
const applicationName = "ledger/1"

// maxIndexed bounds the transfers that a cut holds in memory, at about 20 MiB.
const maxIndexed = 1 << 16

// scanner reads records that no longer change.
type scanner interface {
	Scan(from, to []byte, visit func(key, value []byte) bool) error
}

func scanKind(s scanner, prefix byte, visit func(key, value []byte) bool) error {
	return s.Scan([]byte{prefix}, []byte{prefix + 1}, visit)
}

// still is a settled book at a cut, to be saved while the book goes on. Only one is at
// work at a time, and nothing else writes the last transfers.
type still struct {
	frozen scanner
	// live reads the store as it is, and bulk writes to it.
	live    derived.Records
	bulk    *derived.Bulk
	unsaved []cached
	streams []stream
	totals
	// expired lists the keys of nonces that count no more.
	expired [][]byte
}

// still follows a flush, and frozen is the store as that left it.
func (b *book) still(frozen scanner, bulk *derived.Bulk) *still {
	s := &still{frozen: frozen, live: derived.Records{Journal: kv.NewJournal(b.accounts.store)}, bulk: bulk,
		unsaved: make([]cached, 0, len(b.accounts.cache)), streams: slices.Clone(b.streams), totals: b.totals}
	for i := range b.accounts.cache {
		if c := &b.accounts.cache[i]; c.dirty {
			s.unsaved = append(s.unsaved, *c)
		}
	}
	return s
}

// index brings the last transfers up to the cut.
func (s *still) index(ctx context.Context) error {
	entries := entryLog{journal: s.live}
	for done := indexed(s.live); done < s.committed && s.live.Err() == nil; {
		last, latest := min(done+maxIndexed, s.committed), map[Address]Transfer{}
		entries.scan(done+1, last, func(_ uint64, e *entry) { latest[e.From] = e.Transfer })
		if err := errors.Join(ctx.Err(), s.live.Err()); err != nil {
			return err
		}
		for _, from := range slices.SortedFunc(maps.Keys(latest), Address.compare) {
			t := latest[from]
			_ = s.bulk.Set(lastKey(from), t.append(nil)[len(lastKey(from)):]) // Flush has the error
		}
		_ = s.bulk.Set([]byte{indexedPrefix}, derived.AppendNumbers(nil, last))
		if err := s.bulk.Flush(); err != nil {
			return err
		}
		done = last
	}
	return s.live.Err()
}

func (a Address) compare(other Address) int {
	if a.home != other.home {
		return strings.Compare(a.home, other.home)
	}
	return bytes.Compare(a.key[:], other.key[:])
}

// indexed is how many commits the last transfers reflect.
func indexed(r derived.Records) (commits uint64) {
	r.Load([]byte{indexedPrefix}, func(d *wire.Decoder) { commits = d.Uvarint() })
	return commits
}

// lastKey is as long as the start of a transfer, its version and From, which its value leaves out.
func lastKey(from Address) []byte { return from.append([]byte{lastPrefix}) }

func readLast(key, value []byte) (t Transfer, err error) {
	err = t.UnmarshalBinary(slices.Concat([]byte{transferVersion}, key[1:], value))
	return t, err
}

// write follows index.
func (s *still) write(out io.Writer) error {
	w := derived.NewStateWriter(out)
	w.Put([]byte{totalsPrefix}, totals{committed: s.committed, held: s.held, discarded: s.discarded, checksum: s.checksum, horizon: s.horizon}.appendTotals(nil))
	for home, stream := range s.streams {
		if stream.applied > 0 {
			w.Put(numberKey(streamPrefix, uint64(home)), stream.append(nil))
		}
	}
	s.expired = nil
	liveNonce := func(key, value []byte) bool {
		if nonceEpoch(s.live, value) >= s.horizon {
			return w.Put(key, value)
		}
		s.expired = append(s.expired, bytes.Clone(key))
		return true
	}
	return errors.Join(s.writeAccounts(w), scanKind(s.frozen, heldPrefix, w.Put), scanKind(s.frozen, noncePrefix, liveNonce),
		scanKind(s.live.Stored(), lastPrefix, w.Put), s.live.Err(), w.Close())
}

// writeAccounts merges the stored accounts with those that were only in the cache.
func (s *still) writeAccounts(w *derived.StateWriter) error {
	slices.SortFunc(s.unsaved, func(a, b cached) int { return a.id.compare(b.id) })
	rest, key, value, going := s.unsaved, []byte{accountPrefix}, []byte(nil), true
	put := func(c *cached) {
		if c.last != 0 || c.held > 0 {
			key, value = c.id.append(key[:1]), derived.AppendNumbers(value[:0], c.balance, c.sent, c.held)
			going = w.Put(key, value)
		}
	}
	var stored cached
	err := scanKind(s.frozen, accountPrefix, func(key, value []byte) bool {
		if !s.live.Decode(key[1:], stored.id.read) || !s.live.Decode(value, stored.read) {
			return false
		}
		replaced := false
		for ; len(rest) > 0 && rest[0].id.compare(stored.id) <= 0; rest = rest[1:] {
			put(&rest[0])
			replaced = rest[0].id == stored.id
		}
		if !replaced {
			put(&stored)
		}
		return going
	})
	for i := range rest {
		put(&rest[i])
	}
	return err
}

// loader makes a store's records of a saved state, and checks that it adds up.
type loader struct {
	opening *opening
	claimed totals
	// found is what the accounts come to. They have gained as much as they have lost.
	found  totals
	change uint64
}

// loadState replaces a store's contents with the state at the cut that begins an epoch.
func loadState(state io.Reader, epoch uint32, opening *opening, into *derived.Bulk) error {
	l := loader{opening: opening}
	return into.Replace(func() error {
		err := derived.ReadState(state, func(key, value []byte) error {
			if value = l.convert(key, value); value == nil {
				return derived.ErrBadState
			}
			return into.Set(key, value)
		})
		t := l.claimed
		if err != nil {
			return err
		} else if l.change != 0 || l.found.checksum != t.checksum || l.found.committed != t.committed || l.found.held != t.held {
			return derived.ErrBadState
		}
		t.swept, t.pruned, t.epoch = t.committed, t.committed, epoch-1
		return errors.Join(into.Set([]byte{totalsPrefix}, t.appendTotals(nil)), into.Set([]byte{indexedPrefix}, derived.AppendNumbers(nil, t.committed)))
	})
}

// convert returns the value to store, or nil for a malformed record.
func (l *loader) convert(key, value []byte) []byte {
	d := wire.NewDecoder(value)
	switch key[0] {
	case streamPrefix, heldPrefix, noncePrefix, lastPrefix:
		return value
	case totalsPrefix:
		l.claimed.readTotals(d)
	case accountPrefix:
		var c cached
		name := wire.NewDecoder(key[1:])
		if c.id.read(name); name.Finish() != nil {
			return nil
		}
		derived.ReadNumbers(d, &c.balance, &c.sent, &c.held)
		value = l.account(c).append(make([]byte, 0, 24))
	}
	if d.Finish() != nil || (key[0] != totalsPrefix && key[0] != accountPrefix) {
		return nil
	}
	return value
}

// account links to the last commit before the cut, which stands for all that is pruned.
func (l *loader) account(c cached) account {
	var opening account
	if int(c.id.home) < len(l.opening.rows) {
		opening.balance = l.opening.balance(c.id)
	}
	l.found.fingerprint(c.id, opening)
	l.found.fingerprint(c.id, c.account)
	l.found.committed, l.found.held, l.change = l.found.committed+c.sent, l.found.held+c.held, l.change+c.balance-opening.balance
	if c.sent > 0 {
		c.lastSent = l.claimed.committed
	}
	if c.sent > 0 || c.balance != opening.balance {
		c.last = l.claimed.committed
	}
	return c.account
}
