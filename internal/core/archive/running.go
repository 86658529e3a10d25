package archive

import (
	"crypto/sha256"
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// waypointGap is after how many of a source's instances its running hash is stored.
// In between it is worked out again from the log.
const waypointGap = 64

// Tip names a source's first Length instances, by the running hash of their digests.
type Tip struct {
	Length uint64
	Hash   wire.Digest
}

// Next is the tip after one more instance.
func (t Tip) Next(digest wire.Digest) Tip {
	var input [2 * len(digest)]byte
	copy(input[:], t.Hash[:])
	copy(input[len(digest):], digest[:])
	return Tip{t.Length + 1, sha256.Sum256(input[:])}
}

// Tip is where a source's stream ends in the log.
func (l *Log) Tip(source wire.MemberID) Tip { return l.tips[source] }

func (l *Log) extendTip(source wire.MemberID, digest wire.Digest) {
	tip := l.tips[source].Next(digest)
	if l.tips[source] = tip; tip.Length%waypointGap == 0 {
		l.journal.Set(instanceKey(waypointPrefix, source, tip.Length), append([]byte(nil), tip.Hash[:]...))
	}
}

// restoreTip also stores the waypoints that a log of version 1 lacks.
func (l *Log) restoreTip(source wire.MemberID) (err error) {
	store := l.journal.Stored()
	if l.tips[source], err = waypoint(store, source, l.Delivered(source)); err != nil {
		return err
	}
	for l.tips[source].Length < l.Delivered(source) {
		digests, err := digestsAfter(store, source, l.tips[source].Length, int(min(l.Delivered(source)-l.tips[source].Length, 1<<12)))
		if err != nil {
			return err
		}
		for _, digest := range digests {
			l.extendTip(source, digest)
		}
	}
	return nil
}

// waypoint is the last stored tip that is no longer than length.
func waypoint(r kv.Reader, source wire.MemberID, length uint64) (Tip, error) {
	edge, err := SourceFloor(r, source)
	if err != nil {
		return Tip{}, err
	}
	for length -= length % waypointGap; length > edge.Length; length -= waypointGap {
		switch hash, found, err := r.Get(instanceKey(waypointPrefix, source, length)); {
		case err != nil:
			return Tip{}, err
		case found && len(hash) != len(wire.Digest{}):
			return Tip{}, fmt.Errorf("%w: bad record of a running hash", ErrDamaged)
		case found:
			return Tip{length, wire.Digest(hash)}, nil
		}
	}
	return edge.Tip, nil
}

func digestsAfter(r kv.Reader, source wire.MemberID, length uint64, count int) ([]wire.Digest, error) {
	entries, err := Instances(r, source, length+1, count)
	if err != nil {
		return nil, err
	}
	if len(entries) != count || entries[count-1].Header.Number != length+uint64(count) {
		return nil, fmt.Errorf("%w: a delivered instance is missing", ErrDamaged)
	}
	digests := make([]wire.Digest, count)
	for i, entry := range entries {
		digests[i] = entry.Digest
	}
	return digests, nil
}

// Links returns the digests of the count delivered instances that end at number,
// and the tip before them. They are at least one, and none is pruned.
func Links(r kv.Reader, source wire.MemberID, number uint64, count int) (before Tip, digests []wire.Digest, err error) {
	if before, err = waypoint(r, source, number-uint64(count)); err != nil {
		return Tip{}, nil, err
	}
	if digests, err = digestsAfter(r, source, before.Length, int(number-before.Length)); err != nil {
		return Tip{}, nil, err
	}
	for ; len(digests) > count; digests = digests[1:] {
		before = before.Next(digests[0])
	}
	return before, digests, nil
}
