package archive

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// ErrDamaged means that the store does not hold what this package wrote.
var ErrDamaged = errors.New("the store is damaged")

// Position is how far one source's stream is delivered.
type Position struct {
	Instances, Messages uint64
}

// Entry is a delivered instance.
type Entry struct {
	Header   *wire.Header
	Digest   wire.Digest
	FirstSeq uint64
	Count    int
	// Cursor is that of its last message.
	Cursor uint64
	// Witnessed says that this member was one of its witnesses.
	Witnessed bool
}

// Log appends delivered instances, and keeps count of them.
type Log struct {
	journal   *kv.Journal
	positions []Position
	tips      []Tip
	total     Position
	floor     Floor
	// edges may be shorter than the rest.
	edges []Edge
}

// OpenLog reads where a member's log ends.
func OpenLog(journal *kv.Journal, members int) *Log {
	log := &Log{journal: journal, positions: make([]Position, members), tips: make([]Tip, members)}
	journal.Scan([]byte{progressPrefix}, []byte{progressPrefix + 1}, func(key, value []byte) bool {
		d := wire.NewDecoder(value)
		position := Position{Instances: d.Uvarint(), Messages: d.Uvarint()}
		if d.Finish() != nil || len(key) != 3 || int(binary.BigEndian.Uint16(key[1:])) >= members {
			journal.Fail(fmt.Errorf("%w: bad record of a source's progress", ErrDamaged))
			return false
		}
		log.positions[binary.BigEndian.Uint16(key[1:])] = position
		log.total.Instances += position.Instances
		log.total.Messages += position.Messages
		return true
	})
	log.loadFloor()
	for source := range wire.MemberID(members) {
		journal.Fail(log.restoreTip(source))
	}
	return log
}

// Grow makes room for an epoch's new sources.
func (l *Log) Grow(members int) {
	l.tips = append(l.tips, make([]Tip, members-len(l.tips))...)
	l.positions = append(l.positions, make([]Position, members-len(l.positions))...)
}

// Delivered is the number of source's instances in the log.
func (l *Log) Delivered(source wire.MemberID) uint64 { return l.positions[source].Instances }

// Total sums all sources' positions. Its Messages is the last cursor.
func (l *Log) Total() Position { return l.total }

// Marks lists the positions, as peers compare them.
func (l *Log) Marks() []wire.Mark {
	var marks []wire.Mark
	for source, position := range l.positions {
		if position.Instances > 0 {
			marks = append(marks, wire.Mark{Source: wire.MemberID(source), Delivered: position.Instances})
		}
	}
	return marks
}

// Append logs a source's next instance, whose body is stored already.
func (l *Log) Append(header *wire.Header, digest wire.Digest, count int, witnessed bool) Entry {
	position := &l.positions[header.Source]
	entry := Entry{Header: header, Digest: digest, FirstSeq: position.Messages + 1, Count: count, Witnessed: witnessed}
	for _, p := range [...]*Position{position, &l.total} {
		p.Instances++
		p.Messages += uint64(count)
	}
	entry.Cursor = l.total.Messages
	l.extendTip(header.Source, digest)

	encoded := entry.encode()
	l.journal.Set(instanceKey(instancePrefix, header.Source, header.Number), encoded)
	if count > 0 {
		l.journal.Set(logKey(entry.Cursor), encoded)
	}
	l.savePosition(header.Source)
	return entry
}

func (l *Log) savePosition(source wire.MemberID) {
	position := l.positions[source]
	l.journal.Set(progressKey(source), binary.AppendUvarint(binary.AppendUvarint(nil, position.Instances), position.Messages))
}

func (e *Entry) encode() []byte {
	encoded := append(e.Header.Append(make([]byte, 0, 160)), e.Digest[:]...)
	for _, field := range [...]uint64{e.FirstSeq, uint64(e.Count), e.Cursor} {
		encoded = binary.AppendUvarint(encoded, field)
	}
	return wire.AppendBool(encoded, e.Witnessed)
}

func decodeEntry(encoded []byte) (Entry, error) {
	d := wire.NewDecoder(encoded)
	entry := Entry{Header: d.Header()}
	d.Fill(entry.Digest[:])
	entry.FirstSeq, entry.Count, entry.Cursor, entry.Witnessed = d.Uvarint(), d.Count(wire.MaxBatchMessages), d.Uvarint(), d.Bool()
	if d.Finish() != nil {
		return Entry{}, fmt.Errorf("%w: bad record of a delivered instance", ErrDamaged)
	}
	return entry, nil
}

// Instance returns a delivered instance.
func Instance(r kv.Reader, source wire.MemberID, number uint64) (entry Entry, found bool, err error) {
	encoded, found, err := r.Get(instanceKey(instancePrefix, source, number))
	if !found || err != nil {
		return Entry{}, false, err
	}
	entry, err = decodeEntry(encoded)
	return entry, err == nil, err
}

// Instances returns up to limit of a source's delivered instances, from number on. It
// returns none if that one is pruned.
func Instances(r kv.Reader, source wire.MemberID, number uint64, limit int) ([]Entry, error) {
	entries, err := scanEntries(r, instanceKey(instancePrefix, source, number), instanceKey(instancePrefix, source, math.MaxUint64), limit)
	if len(entries) > 0 && entries[0].Header.Number > max(number, 1) {
		return nil, nil
	}
	return entries, err
}

// After returns up to limit entries that hold messages past cursor, in the
// order of delivery.
func After(r kv.Reader, cursor uint64, limit int) ([]Entry, error) {
	return scanEntries(r, logKey(cursor+1), []byte{logPrefix + 1}, limit)
}

func scanEntries(r kv.Reader, from, to []byte, limit int) ([]Entry, error) {
	var entries []Entry
	var damage error
	err := r.Scan(from, to, func(_, value []byte) bool {
		var entry Entry
		entry, damage = decodeEntry(value)
		entries = append(entries, entry)
		return damage == nil && len(entries) < limit
	})
	if err = errors.Join(err, damage); err != nil {
		return nil, err
	}
	return entries, nil
}

// Holding returns the delivered instance that holds a source's message seq. It
// is a binary search, which spares every delivery the write of an index.
func Holding(r kv.Reader, source wire.MemberID, seq uint64) (entry Entry, found bool, err error) {
	encoded, _, err := r.Get(progressKey(source))
	if err != nil {
		return Entry{}, false, err
	}
	edge, err := SourceFloor(r, source)
	if err != nil {
		return Entry{}, false, err
	}
	if 0 < seq && seq <= edge.Messages {
		return Entry{}, false, ErrPruned
	}
	for low, high := edge.Length+1, wire.NewDecoder(encoded).Uvarint(); low <= high; {
		middle := low + (high-low)/2
		entry, found, err = Instance(r, source, middle)
		switch {
		case err != nil:
			return Entry{}, false, err
		case !found && IsPruned(r, source, middle):
			return Holding(r, source, seq) // the floor has risen meanwhile
		case !found:
			return Entry{}, false, fmt.Errorf("%w: a delivered instance is missing", ErrDamaged)
		case seq < entry.FirstSeq:
			high = middle - 1
		case seq-entry.FirstSeq >= uint64(entry.Count):
			low = middle + 1
		default:
			return entry, true, nil
		}
	}
	return Entry{}, false, nil
}
