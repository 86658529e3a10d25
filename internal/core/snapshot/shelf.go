package snapshot

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// The keys are 'S' and then one of these. The store's version covers them.
const (
	applicationTable = 'a' // name: an application that pruning waits for
	partTable        = 'p' // name, epoch → the Part
	chunkTable       = 'c' // name, epoch, number → a chunk
)

// MaxApplications bounds those of one member.
const MaxApplications = 256

func table(name byte) []byte { return []byte{'S', name} }

func partKey(tableName byte, name string, epoch wire.Epoch) []byte {
	return binary.BigEndian.AppendUint32(wire.AppendBytes(table(tableName), []byte(name)), epoch)
}

func chunkKey(name string, epoch wire.Epoch, number int) []byte {
	return binary.BigEndian.AppendUint32(partKey(chunkTable, name, epoch), uint32(number))
}

// Shelf is the parts that a member stores, and the applications that it runs.
type Shelf struct {
	journal *kv.Journal
	// Parts ascend by name, and then by epoch. Callers must change neither list.
	Parts        []*Part
	Applications []string
}

// OpenShelf reads what a store holds.
func OpenShelf(j *kv.Journal) *Shelf {
	s := &Shelf{journal: j}
	j.Scan(table(applicationTable), table(applicationTable+1), func(key, _ []byte) bool {
		s.Applications = append(s.Applications, string(key[2:]))
		return true
	})
	j.Scan(table(partTable), table(partTable+1), func(_, value []byte) bool {
		d := wire.NewDecoder(slices.Clone(value))
		s.Parts = append(s.Parts, &Part{Label: readLabel(d), Whole: d.Bool(), Signatures: cluster.ReadSignatures(d), Index: d.Rest()})
		if d.Finish() != nil {
			j.Fail(fmt.Errorf("%w: bad record of a snapshot", archive.ErrDamaged))
		}
		return true
	})
	slices.SortFunc(s.Parts, inOrder)
	return s
}

func inOrder(a, b *Part) int {
	return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Epoch, b.Epoch))
}

// Register adds an application, unless it is there.
func (s *Shelf) Register(name string) error {
	switch err := CheckName(name); {
	case err != nil || slices.Contains(s.Applications, name):
		return err
	case len(s.Applications) >= MaxApplications:
		return fmt.Errorf("this member has %d applications, which is the limit; forget one that it no longer runs", MaxApplications)
	}
	s.Applications = append(s.Applications, name)
	s.journal.Set(append(table(applicationTable), name...), nil)
	return nil
}

// Forget drops an application and its parts.
func (s *Shelf) Forget(name string) {
	if at := slices.Index(s.Applications, name); at >= 0 {
		s.Applications = slices.Delete(s.Applications, at, at+1)
		s.journal.Delete(append(table(applicationTable), name...))
		s.drop(name, 0, math.MaxUint32)
	}
}

// Find returns a part, whole or not, or nil.
func (s *Shelf) Find(name string, epoch wire.Epoch) *Part {
	if at, found := slices.BinarySearchFunc(s.Parts, &Part{Label: Label{Name: name, Epoch: epoch}}, inOrder); found {
		return s.Parts[at]
	}
	return nil
}

// Newest returns the latest of a name's parts that wanted takes, or nil.
func (s *Shelf) Newest(name string, wanted func(*Part) bool) *Part {
	for _, p := range slices.Backward(s.Parts) {
		if p.Name == name && wanted(p) {
			return p
		}
	}
	return nil
}

// Put stores a part's record, in the place of any with its name and epoch.
func (s *Shelf) Put(p *Part) {
	if at, found := slices.BinarySearchFunc(s.Parts, p, inOrder); found {
		s.Parts[at] = p
	} else {
		s.Parts = slices.Insert(s.Parts, at, p)
	}
	record := cluster.AppendSignatures(wire.AppendBool(p.append(nil), p.Whole), p.Signatures)
	s.journal.Set(partKey(partTable, p.Name, p.Epoch), append(record, p.Index...))
}

// Drop deletes a part, or the chunks of one that was never finished.
func (s *Shelf) Drop(name string, epoch wire.Epoch) { s.drop(name, epoch, epoch+1) }

// DropBefore deletes all that is older than an epoch.
func (s *Shelf) DropBefore(epoch wire.Epoch) {
	s.drop(Core, 0, epoch)
	for _, name := range s.Applications {
		s.drop(name, 0, epoch)
	}
}

func (s *Shelf) drop(name string, from, to wire.Epoch) {
	s.Parts = slices.DeleteFunc(s.Parts, func(p *Part) bool {
		doomed := p.Name == name && from <= p.Epoch && p.Epoch < to
		if doomed {
			s.journal.Delete(partKey(partTable, name, p.Epoch))
		}
		return doomed
	})
	s.journal.DeleteRange(partKey(chunkTable, name, from), partKey(chunkTable, name, to))
}

// Missing lists the chunks of a part that are not stored, and the bytes of the rest.
func (s *Shelf) Missing(p *Part) (numbers []int, stored uint64) {
	for number := 1; number <= p.Chunks(); number++ {
		if data, _ := s.journal.Get(chunkKey(p.Name, p.Epoch, number)); p.Fits(number, data) {
			stored += uint64(len(data))
		} else {
			numbers = append(numbers, number)
		}
	}
	return numbers, stored
}
