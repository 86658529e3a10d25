package derived

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/host/store"
)

// A saved state is a run of records. Each gives how much of the last key it repeats,
// the rest of its key, and its value.
const (
	maxKeyBytes = 1 << 10
	// maxValueBytes holds the largest message, with room to spare.
	maxValueBytes = 80 << 20
	bufferBytes   = 64 << 10
	// commitBytes is how much of a long job is written at a time.
	commitBytes = 2 << 20
)

// ErrBadState refuses a saved state that no correct member of this release writes.
var ErrBadState = errors.New("the state in a snapshot is malformed, though members vouch for it; check that they all run one release")

// AfterSave is what a failure to save a cut leaves of an application. It goes on if the
// node has jumped past that cut. It also does if its state has outgrown a snapshot,
// which a faulty member can bring about: then only the pruning stops.
func AfterSave(err error) error {
	if errors.Is(err, witnesscast.ErrPruned) || errors.Is(err, snapshot.ErrTooLarge) {
		return nil
	}
	return err
}

// loadingKey is set while a store holds only part of a state.
var loadingKey = []byte("Loading")

// StateWriter writes a state. It keeps a failure for Close.
type StateWriter struct {
	out       *bufio.Writer
	key, head []byte
}

// NewStateWriter starts a state.
func NewStateWriter(w io.Writer) *StateWriter {
	return &StateWriter{out: bufio.NewWriterSize(w, bufferBytes)}
}

// Put adds a record, and reports whether it is worth going on. It keeps neither slice.
func (w *StateWriter) Put(key, value []byte) bool {
	shared := 0
	for shared < min(len(key), len(w.key)) && key[shared] == w.key[shared] {
		shared++
	}
	w.key = append(w.key[:0], key...)
	w.head = append(AppendNumbers(w.head[:0], uint64(shared), uint64(len(key)-shared), uint64(len(value))), key[shared:]...)
	_, _ = w.out.Write(w.head) // its failure stays
	_, err := w.out.Write(value)
	return err == nil
}

// Close ends the state.
func (w *StateWriter) Close() error { return w.out.Flush() }

// ReadState visits a state's records. No key is empty, and visit may keep the slices.
func ReadState(state io.Reader, visit func(key, value []byte) error) error {
	in := bufio.NewReaderSize(state, bufferBytes)
	for last := []byte(nil); ; {
		if _, err := in.Peek(1); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		key, value, err := readRecord(in, last)
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return ErrBadState
		} else if err != nil {
			return err
		}
		if err := visit(key, value); err != nil {
			return err
		}
		last = key
	}
}

func readRecord(in *bufio.Reader, last []byte) (key, value []byte, err error) {
	var sizes [3]uint64
	for i := range sizes {
		if sizes[i], err = binary.ReadUvarint(in); err != nil {
			return nil, nil, err
		}
	}
	shared, rest := sizes[0], sizes[1]
	if shared > uint64(len(last)) || rest > maxKeyBytes-shared || shared+rest == 0 || sizes[2] > maxValueBytes {
		return nil, nil, ErrBadState
	}
	end := shared + rest
	record := make([]byte, end+sizes[2])
	copy(record, last[:shared])
	_, err = io.ReadFull(in, record[shared:])
	return record[:end:end], record[end:], err
}

// Bulk makes many writes, which need not be atomic, in commits of a bounded size.
type Bulk struct {
	Apply  func([]kv.Write) error
	writes []kv.Write
	bytes  int
	err    error
}

// BulkInto writes to a store.
func BulkInto(s *store.Store) *Bulk {
	return &Bulk{Apply: func(writes []kv.Write) error {
		commit, err := s.Apply(writes)
		if err != nil {
			return err
		}
		return commit.Wait()
	}}
}

// Add keeps the write's slices. It returns the first failure so far.
func (b *Bulk) Add(write kv.Write) error {
	if b.writes, b.bytes = append(b.writes, write), b.bytes+len(write.Key)+len(write.Value); b.bytes >= commitBytes {
		return b.Flush()
	}
	return b.err
}

// Set is Add for a key and its value.
func (b *Bulk) Set(key, value []byte) error { return b.Add(kv.Write{Key: key, Value: value}) }

// Flush returns once all writes are durable.
func (b *Bulk) Flush() error {
	if b.err == nil && len(b.writes) > 0 {
		b.err = b.Apply(b.writes)
	}
	b.writes, b.bytes = nil, 0
	return b.err
}

// Replace empties a store, and has fill write it anew. If that is cut short, the next
// Open finds the store empty. An application's keys start with a small letter.
func (b *Bulk) Replace(fill func() error) error {
	b.writes = append(b.writes, kv.Write{Key: []byte{'a'}, End: []byte{'z' + 1}, Delete: true}, kv.Write{Key: markKey, Delete: true}, kv.Write{Key: loadingKey, Value: []byte{}})
	if err := fill(); err != nil {
		return err
	}
	b.writes = append(b.writes, kv.Write{Key: loadingKey, Delete: true})
	return b.Flush()
}

func dropHalfState(s *store.Store) error {
	if _, half, err := s.Get(loadingKey); !half {
		return err
	}
	return BulkInto(s).Replace(func() error { return nil })
}
