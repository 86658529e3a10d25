package derived

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	inner "github.com/witnesscast/witnesscast/internal/host/node"
	"github.com/witnesscast/witnesscast/internal/host/store"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// Messages of other topics are not worth a write each. These bound what a start
// reads again after a crash.
const (
	maxUnsavedMessages = 1024
	MaxUnsavedBytes    = 4 << 20
)

// markKey holds the last delivery that a store took in. A store may have none.
var markKey = []byte("Followed")

var errOtherLog = errors.New("the store follows another log than the node's")

// ErrOutdated is a Loader's way to have the store set aside, and built anew.
var ErrOutdated = fmt.Errorf("%w, or by earlier rules", errOtherLog)

// Place is how far a reader has come since it last saved.
type Place struct {
	last            witnesscast.Delivery
	messages, bytes int
}

// Advance notes a run of deliveries, by its last one and its size.
func (p *Place) Advance(last witnesscast.Delivery, messages, bytes int) {
	p.last, p.messages, p.bytes = last, p.messages+messages, p.bytes+bytes
}

// Due says that the reader should save, even if nothing concerned it.
func (p *Place) Due() bool { return p.messages >= maxUnsavedMessages || p.bytes >= MaxUnsavedBytes }

// Save writes the place together with all that flush returns from the journal.
func (p *Place) Save(s *store.Store, journal Records, flush func() ([]kv.Write, error)) (wait func() error, err error) {
	if p.messages > 0 {
		journal.Set(markKey, mark(p.last))
	}
	*p = Place{}
	writes, err := flush()
	if err != nil {
		return nil, err
	}
	commit, err := s.Apply(writes)
	journal.Fail(err) // The reader is ahead of its store, so nobody may ask it.
	return commit.Wait, err
}

// SaveLast is for a reader that closes, so that its next start reads nothing again.
// It saves unless the reader was amid a step, or has failed for another cause than
// its node's end.
func (p *Place) SaveLast(journal Records, failure error, save func() (wait func() error, err error)) error {
	sound := journal.Err() == nil && (failure == nil || errors.Is(failure, witnesscast.ErrClosed))
	if p.messages == 0 || !sound {
		return nil
	}
	wait, err := save()
	if err != nil {
		return err
	}
	return wait()
}

func mark(d witnesscast.Delivery) []byte {
	hash := sha256.Sum256(d.Data)
	return append(AppendNumbers(wire.AppendBytes(nil, []byte(d.Source)), d.Seq, uint64(d.Cursor)), hash[:]...)
}

// Loader reads an application's state, and gives the last seq that it has applied
// of each member, which may be one that it has not heard of.
type Loader func(kv.Reader) (applied func(member int) uint64, err error)

// Open opens the store in dir, loads it, and finds the cursor to follow the log
// from. The caller skips what it has had. format names the layout, with a version.
//
// A node that is restored or rejoins may lack messages that the store has taken in.
// If all members lost them, other messages will take their seqs. So such a store
// is set aside, and a new one is built from the log.
func Open(node *witnesscast.Node, dir, format string, load Loader) (*store.Store, witnesscast.Cursor, error) {
	s, cursor, err := openAndResume(node, dir, format, load)
	if !errors.Is(err, errOtherLog) {
		return s, cursor, err
	}
	if dir, err = setAside(dir); err != nil {
		return nil, 0, fmt.Errorf("%w, as after a restore or a rejoin, and could not be set aside (%w)%s", errOtherLog, err, rebuild)
	}
	return openAndResume(node, dir, format, load)
}

func openAndResume(node *witnesscast.Node, dir, format string, load Loader) (_ *store.Store, cursor witnesscast.Cursor, _ error) {
	s, err := openStore(dir, node.Cluster(), format)
	if err != nil {
		return nil, 0, err
	}
	var applied func(int) uint64
	if err = dropHalfState(s); err == nil {
		err = checkMark(node, s)
	}
	if err == nil {
		applied, err = load(s)
	}
	if err == nil {
		cursor, err = resume(node, applied)
	}
	if err != nil {
		return nil, 0, errors.Join(err, s.Close())
	}
	return s, cursor, nil
}

func checkMark(node *witnesscast.Node, s kv.Reader) error {
	saved, found, err := s.Get(markKey)
	if !found {
		return err
	}
	d := wire.NewDecoder(saved)
	delivery, err := taken(node, witnesscast.ID{Source: string(d.Bytes(len(saved))), Seq: d.Uvarint()})
	if err == nil && !bytes.Equal(mark(delivery), saved) {
		return errOtherLog
	}
	return unlessUnreadable(err)
}

// unlessUnreadable passes a message that was delivered, but is pruned, or whose body
// the node is fetching anew. That must not keep the member from starting.
func unlessUnreadable(err error) error {
	if errors.Is(err, kv.ErrLost) || errors.Is(err, witnesscast.ErrPruned) {
		return nil
	}
	return err
}

// taken reads a message that the store has taken in.
func taken(node *witnesscast.Node, id witnesscast.ID) (witnesscast.Delivery, error) {
	d, err := node.Get(id)
	if errors.Is(err, witnesscast.ErrNotFound) {
		err = errOtherLog
	}
	return d, err
}

func resume(node *witnesscast.Node, applied func(member int) uint64) (witnesscast.Cursor, error) {
	// The cursor comes first, so that the members are all who have a message before it.
	cursor, members := node.Cursor(), inner.Of(node).Latest().Members
	for member := range members {
		name, seq := members[member].Name, applied(member)
		next, err := node.Get(witnesscast.ID{Source: name, Seq: seq + 1})
		switch {
		case err == nil:
			cursor = min(cursor, next.Cursor-1)
		case errors.Is(err, kv.ErrLost):
			cursor = min(cursor, node.Oldest()) // Its place is unknown.
		case errors.Is(err, witnesscast.ErrPruned):
			cursor = 0
		case !errors.Is(err, witnesscast.ErrNotFound):
			return 0, err
		case seq > 0:
			if _, err := taken(node, witnesscast.ID{Source: name, Seq: seq}); unlessUnreadable(err) != nil {
				return 0, err
			}
		}
	}
	return cursor, nil
}

// setAside keeps the store, which may be the last trace of what the cluster lost.
// It returns where the store was, with no link on the way.
func setAside(dir string) (string, error) {
	dir, err := filepath.EvalSymlinks(dir)
	if err != nil {
		return "", err
	}
	aside := dir + ".outdated"
	for number := 2; exists(aside); number++ {
		aside = fmt.Sprint(dir, ".outdated-", number)
	}
	if err := os.Rename(dir, aside); err != nil {
		return "", err
	}
	return dir, textfile.SyncDir(filepath.Dir(dir))
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
