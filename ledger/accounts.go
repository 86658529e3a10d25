package ledger

import (
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

const (
	// maxCachedAccounts take about 300 MiB. Others are read from disk.
	maxCachedAccounts = 2_000_000
	// sweepSpacing is how many commits pass between two sweeps, and so about the
	// most entries that a start reads again. A step saves sweepShare accounts.
	sweepSpacing = 1 << 19
	sweepShare   = 1 << 14
)

// accountTable finds an account in its cache, the store or the genesis.
//
// Two scattered writes for each transfer would cost more than its signature. But
// the entries say all that a commit does to its accounts, so the store may lag. A
// sweep saves them now and then, in the order of their keys, and a start redoes the
// entries since. Only what no entry says is saved at once.
type accountTable struct {
	store   kv.Reader
	journal derived.Records
	opening *opening

	cache  []cached
	places map[accountID]int32
	// whole says that the cache has every stored account but the strays: those that
	// hold a transfer and were never in a commit. Anyone can make those up.
	whole  bool
	strays int

	urgent []accountID // to save, and perhaps to drop, when the step ends
	sweep  []seat      // still to save, to cover the commits up to sweepEnd
	hand   int         // the last place from which an account was evicted

	sweepEnd uint64
	tuning
}

// tuning is the same in all but tests.
type tuning struct {
	cacheLimit, sweepShare int
	sweepSpacing           uint64
}

var defaultTuning = tuning{maxCachedAccounts, sweepShare, sweepSpacing}

type cached struct {
	account
	id    accountID
	dirty bool
}

// seat is an account, and where it was in the cache when it was last seen.
type seat struct {
	id accountID
	at int32
}

func (a account) stray() bool { return a.last == 0 && a.held > 0 }

// load fills the cache. The opening accounts go first, so that it need not grow for
// them later, and a sweep finds them in order.
func (t *accountTable) load() {
	size := min(t.opening.count, t.cacheLimit)
	t.cache, t.places, t.whole = make([]cached, 0, size+size/8), make(map[accountID]int32, size), true
	for id, balance := range t.opening.all {
		if len(t.cache) < size {
			t.add(cached{id: id, account: account{balance: balance}})
		}
	}
	t.journal.Scan([]byte{accountPrefix}, []byte{accountPrefix + 1}, func(key, value []byte) bool {
		var c cached
		if t.journal.Decode(key[1:], c.id.read) && t.journal.Decode(value, c.read) {
			t.restore(c)
		}
		return true
	})
}

func (t *accountTable) restore(c cached) {
	if c.stray() {
		t.strays++
	}
	switch at, found := t.places[c.id]; {
	case found:
		t.cache[at] = c
	case c.stray():
	case len(t.cache) < t.cacheLimit:
		t.add(c)
	default:
		t.whole = false
	}
}

// peek returns an account, and leaves the cache alone.
func (t *accountTable) peek(id accountID) account {
	if at, found := t.places[id]; found {
		return t.cache[at].account
	}
	return t.uncached(id)
}

func (t *accountTable) uncached(id accountID) (a account) {
	if !t.whole || t.strays > 0 {
		value, found, err := t.store.Get(accountKey(id))
		if t.journal.Fail(err); found {
			t.journal.Decode(value, a.read)
			return a
		}
	}
	return account{balance: t.opening.balance(id)}
}

// get is for an account that the step may change.
func (t *accountTable) get(id accountID) account { return t.fetch(id).account }

// set returns what the account was before.
func (t *accountTable) set(id accountID, a account) (before account) {
	c := t.fetch(id)
	before, c.account, c.dirty = c.account, a, true
	if a.held != before.held || a.queued != before.queued {
		t.urgent = append(t.urgent, id)
	}
	if before.stray() {
		t.strays--
	}
	if a.stray() {
		t.strays++
	}
	return before
}

func (t *accountTable) fetch(id accountID) *cached {
	at, found := t.places[id]
	if !found {
		at = t.add(cached{id: id, account: t.uncached(id)})
	}
	return &t.cache[at]
}

// unused notes that the step has read an account in vain, so it may be a stray.
func (t *accountTable) unused(id accountID) { t.urgent = append(t.urgent, id) }

func (t *accountTable) add(c cached) int32 {
	at := int32(len(t.cache))
	t.cache, t.places[c.id] = append(t.cache, c), at
	return at
}

func (t *accountTable) remove(at int32) {
	last := t.cache[len(t.cache)-1]
	t.places[last.id] = at
	delete(t.places, t.cache[at].id)
	t.cache[at], t.cache = last, t.cache[:len(t.cache)-1]
}

func (t *accountTable) save(at int32) {
	if c := &t.cache[at]; c.dirty {
		t.journal.Set(accountKey(c.id), c.append(make([]byte, 0, 24)))
		c.dirty = false
	}
}

// flush ends a step. It takes and returns the number of commits that the store's
// accounts are sure to reflect.
func (t *accountTable) flush(committed, swept uint64) uint64 {
	for _, id := range t.urgent {
		if at, found := t.places[id]; found {
			if t.save(at); t.cache[at].last == 0 {
				t.remove(at)
			}
		}
	}
	t.urgent = t.urgent[:0]
	for len(t.cache) > t.cacheLimit {
		t.whole, t.hand = false, (t.hand+1)%len(t.cache)
		t.save(int32(t.hand))
		t.remove(int32(t.hand))
	}
	if len(t.sweep) == 0 && committed-swept >= t.sweepSpacing {
		t.beginSweep(committed)
	}
	return t.continueSweep(swept)
}

func (t *accountTable) beginSweep(committed uint64) {
	t.sweepEnd, t.sweep = committed, make([]seat, 0, len(t.cache))
	for i := range t.cache {
		if t.cache[i].dirty {
			t.sweep = append(t.sweep, seat{t.cache[i].id, int32(i)})
		}
	}
	slices.SortFunc(t.sweep, func(a, b seat) int { return a.id.compare(b.id) })
}

func (t *accountTable) continueSweep(swept uint64) uint64 {
	share := min(len(t.sweep), t.sweepShare)
	for _, s := range t.sweep[:share] {
		if int(s.at) < len(t.cache) && t.cache[s.at].id == s.id {
			t.save(s.at)
		} else if at, found := t.places[s.id]; found {
			t.save(at)
		}
	}
	if t.sweep = t.sweep[share:]; len(t.sweep) > 0 {
		return swept
	}
	t.sweep = nil
	return max(swept, t.sweepEnd)
}
