package archive

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// ErrPruned says that a message was delivered, and is no longer kept.
var ErrPruned = errors.New("pruned")

// Floor is where a log begins: at the start of an epoch, after so many messages.
type Floor struct {
	Epoch    wire.Epoch
	Messages uint64
}

// Edge is where one source's stream stands at a cut.
type Edge struct {
	Tip
	Messages uint64
}

// FindFloor returns zero for a log that is whole.
func FindFloor(r kv.Reader) (Floor, error) {
	encoded, found, err := r.Get([]byte{floorPrefix})
	if !found {
		return Floor{}, err
	}
	d := wire.NewDecoder(encoded)
	floor := Floor{Epoch: d.Epoch(), Messages: d.Uvarint()}
	if d.Finish() != nil {
		return Floor{}, fmt.Errorf("%w: bad record of the log's floor", ErrDamaged)
	}
	return floor, nil
}

// SourceFloor is how much of a source's stream is pruned.
func SourceFloor(r kv.Reader, source wire.MemberID) (Edge, error) {
	encoded, found, err := r.Get(appendSourceKey(nil, floorPrefix, source))
	if !found {
		return Edge{}, err
	}
	d := wire.NewDecoder(encoded)
	edge := Edge{Tip: Tip{Length: d.Uvarint()}, Messages: d.Uvarint()}
	if d.Fill(edge.Hash[:]); d.Finish() != nil {
		return Edge{}, fmt.Errorf("%w: bad record of a stream's floor", ErrDamaged)
	}
	return edge, nil
}

// IsPruned tells an instance that is gone by right from one that damage has taken.
func IsPruned(r kv.Reader, source wire.MemberID, number uint64) bool {
	edge, err := SourceFloor(r, source)
	return err == nil && number <= edge.Length
}

func (l *Log) loadFloor() {
	var err error
	l.floor, err = FindFloor(l.journal.Stored())
	if l.journal.Fail(err); l.floor.Epoch == 0 {
		return
	}
	l.edges = make([]Edge, len(l.positions))
	for source := range l.edges {
		l.edges[source], err = SourceFloor(l.journal.Stored(), wire.MemberID(source))
		l.journal.Fail(err)
	}
}

// Floor is where the log begins.
func (l *Log) Floor() Floor { return l.floor }

// Pruned is how many of a source's instances are gone.
func (l *Log) Pruned(source wire.MemberID) uint64 {
	if int(source) >= len(l.edges) {
		return 0
	}
	return l.edges[source].Length
}

// Position is how far a source's stream is delivered.
func (l *Log) Position(source wire.MemberID) Position { return l.positions[source] }

// EdgeAt counts the messages up to a tip that lies between the floor and the log's end.
func (l *Log) EdgeAt(source wire.MemberID, tip Tip) Edge {
	switch {
	case tip.Length == 0:
		return Edge{}
	case tip.Length == l.Pruned(source):
		return l.edges[source]
	}
	entry, found, err := Instance(l.journal.Reader(), source, tip.Length)
	if l.journal.Fail(err); !found {
		l.journal.Fail(fmt.Errorf("%w: a delivered instance is missing", ErrDamaged))
	}
	return Edge{tip, entry.FirstSeq - 1 + uint64(entry.Count)}
}

// Prune deletes all that lies before an epoch, whose start edges describes. A log
// that has not come so far jumps there. Retry keys are left to ExpireRetries.
func (l *Log) Prune(self wire.MemberID, epoch wire.Epoch, edges []Edge) {
	j, floor := l.journal, Floor{Epoch: epoch}
	upTo := func(prefix byte, source wire.MemberID, number uint64) {
		j.DeleteRange(instanceKey(prefix, source, 0), instanceKey(prefix, source, number+1))
	}
	for i, edge := range edges {
		source := wire.MemberID(i)
		if floor.Messages += edge.Messages; edge.Length == l.Pruned(source) {
			continue
		}
		j.Set(appendSourceKey(nil, floorPrefix, source), append(binary.AppendUvarint(binary.AppendUvarint(nil, edge.Length), edge.Messages), edge.Hash[:]...))
		upTo(bodyPrefix, source, edge.Length)
		upTo(instancePrefix, source, edge.Length)
		upTo(waypointPrefix, source, edge.Length)
		if source == self {
			upTo(proposedPrefix, 0, edge.Length)
			upTo(droppedPrefix, 0, edge.Length)
		}
		if position := &l.positions[source]; position.Instances < edge.Length {
			l.total.Instances += edge.Length - position.Instances
			l.total.Messages += edge.Messages - position.Messages
			*position, l.tips[source] = Position{edge.Length, edge.Messages}, edge.Tip
			l.savePosition(source)
		}
	}
	j.DeleteRange(logKey(0), logKey(floor.Messages+1))
	j.DeleteRange(epochKey(startPrefix, 0), epochKey(startPrefix, epoch))
	j.DeleteRange(epochKey(eraPrefix, 0), epochKey(eraPrefix, epoch))
	j.Set([]byte{floorPrefix}, binary.AppendUvarint(binary.AppendUvarint(nil, uint64(epoch)), floor.Messages))
	l.floor, l.edges = floor, edges
}
