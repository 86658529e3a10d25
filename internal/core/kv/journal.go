package kv

import (
	"bytes"
	"slices"
)

// Journal gathers the writes of one step, and reads through them.
//
// A failed read is remembered rather than returned. The caller carries on as
// if the key were absent, and Take then refuses the whole step, so nothing
// that followed from the failure is ever stored or sent.
type Journal struct {
	store  Reader
	writes []Write
	// latest maps a key to its last write among the first indexed. Most steps
	// read nothing, so it is built on demand.
	latest  map[string]int
	indexed int
	// ranges holds the places of the deletions of whole ranges, among the first indexed.
	ranges []int
	err    error
}

// NewJournal returns an empty journal over store.
func NewJournal(store Reader) *Journal { return &Journal{store: store} }

// Set records a write. The journal keeps both slices: do not change them.
func (j *Journal) Set(key, value []byte) {
	j.writes = append(j.writes, Write{Key: key, Value: value})
}

// Delete records a deletion. The journal keeps the slice.
func (j *Journal) Delete(key []byte) {
	j.writes = append(j.writes, Write{Key: key, Delete: true})
}

// DeleteRange records the deletion of all keys in [from, to). The journal keeps
// both slices.
func (j *Journal) DeleteRange(from, to []byte) {
	j.writes = append(j.writes, Write{Key: from, End: to, Delete: true})
}

// Add records a write of any kind.
func (j *Journal) Add(write Write) { j.writes = append(j.writes, write) }

// Get returns the value that key has once the pending writes are made.
func (j *Journal) Get(key []byte) (value []byte, found bool) {
	j.index()
	at, pending := j.latest[string(key)]
	if j.swept(j.ranges, key, at) {
		return nil, false
	}
	if pending {
		return j.writes[at].Value, !j.writes[at].Delete
	}
	value, found, err := j.store.Get(key)
	j.Fail(err)
	return value, found && err == nil
}

// Scan visits the keys in [from, to) in order, pending writes included, until
// visit returns false. Writes that visit makes are not seen by this scan. The
// bytes are valid only during the visit.
func (j *Journal) Scan(from, to []byte, visit func(key, value []byte) bool) {
	pending, going := j.pendingIn(from, to), true
	ranges := j.ranges
	visitPending := func() {
		going = pending[0].Delete || visit(pending[0].Key, pending[0].Value)
		pending = pending[1:]
	}
	j.Fail(j.store.Scan(from, to, func(key, value []byte) bool {
		for going && len(pending) > 0 && bytes.Compare(pending[0].Key, key) < 0 {
			visitPending()
		}
		switch {
		case !going:
		case len(pending) > 0 && bytes.Equal(pending[0].Key, key):
			visitPending()
		case !j.swept(ranges, key, 0):
			going = visit(key, value)
		}
		return going
	}))
	for going && len(pending) > 0 {
		visitPending()
	}
}

// Reader adapts the journal for code that reads any store. Its errors stay
// with the journal.
func (j *Journal) Reader() Reader { return journalReader{j} }

// Stored is the store without the pending writes.
func (j *Journal) Stored() Reader { return j.store }

// Fail poisons the journal with err, unless err is nil. It is for stored data
// that turns out to be damaged.
func (j *Journal) Fail(err error) {
	if j.err == nil {
		j.err = err
	}
}

// Err is the first failure, if any.
func (j *Journal) Err() error { return j.err }

// Pending is the number of writes since the last Take.
func (j *Journal) Pending() int { return len(j.writes) }

// Take hands over the pending writes, and gathers the next ones in spare. They
// must be visible in the store before the journal is used again.
func (j *Journal) Take(spare []Write) ([]Write, error) {
	if j.err != nil {
		return nil, j.err
	}
	writes := j.writes
	j.writes, j.latest, j.ranges, j.indexed = spare[:0], nil, nil, 0
	return writes, nil
}

func (j *Journal) index() {
	for ; j.indexed < len(j.writes); j.indexed++ {
		if j.writes[j.indexed].End != nil {
			j.ranges = append(j.ranges, j.indexed)
			continue
		}
		if j.latest == nil {
			j.latest = make(map[string]int)
		}
		j.latest[string(j.writes[j.indexed].Key)] = j.indexed
	}
}

// swept reports whether one of the ranges, from the write at since on, takes key.
func (j *Journal) swept(ranges []int, key []byte, since int) bool {
	return slices.ContainsFunc(ranges, func(at int) bool { return at >= since && within(key, j.writes[at].Key, j.writes[at].End) })
}

func (j *Journal) pendingIn(from, to []byte) []Write {
	j.index()
	var pending []Write
	for _, at := range j.latest {
		if key := j.writes[at].Key; within(key, from, to) && !j.swept(j.ranges, key, at) {
			pending = append(pending, j.writes[at])
		}
	}
	slices.SortFunc(pending, func(a, b Write) int { return bytes.Compare(a.Key, b.Key) })
	return pending
}

func within(key, from, to []byte) bool {
	return bytes.Compare(key, from) >= 0 && (to == nil || bytes.Compare(key, to) < 0)
}

type journalReader struct{ journal *Journal }

func (r journalReader) Get(key []byte) ([]byte, bool, error) {
	value, found := r.journal.Get(key)
	return value, found, r.journal.err
}

func (r journalReader) Scan(from, to []byte, visit func(key, value []byte) bool) error {
	r.journal.Scan(from, to, visit)
	return r.journal.err
}
