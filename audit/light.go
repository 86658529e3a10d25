package audit

import (
	"errors"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

// A light segment leaves out its checkpoint, so that a small input cannot make a
// member broadcast a large state. Its head still has the checkpoint's hash. A witness
// works the checkpoint out from the segments before, and puts it back: so a proof is
// the same as ever, and needs nothing else.
const (
	// smallCheckpoint is the most that is always sent.
	smallCheckpoint = 1 << 10
	// maxLightRun bounds the search for a checkpoint: segment 1 has its own, and so
	// does each one that many later.
	maxLightRun = 1024
	// maxKeptBytes bounds the checkpoints that a witness keeps for the next segments.
	maxKeptBytes = 64 << 20
)

func (r *rules) mayBeLight(number uint64) bool { return r.extended && number%maxLightRun != 1 }

// pack encodes the author's latest segment. It sends a checkpoint once the light
// segments since the last one have cost as much.
func (a *author) pack(s *segment) []byte {
	if len(s.checkpoint) > smallCheckpoint && a.lightBytes < len(s.checkpoint) && a.mayBeLight(s.number) {
		data := (&segment{head: s.head, body: s.body, light: true}).encode()
		a.lightBytes += len(data)
		return data
	}
	a.lightBytes = 0
	return s.encode()
}

// kept is the checkpoint that a member's segment with some number starts from.
type kept struct {
	number     uint64
	checkpoint []byte
}

// replayInLog replays a logged segment, and any light ones that lead up to it. It
// returns the last that it replayed, whole, and what is wrong with that. It returns no
// segment if the journal has failed, or the node has jumped past the log.
func (g *registry) replayInLog(last *segment) (*segment, *finding) {
	s, start := last, g.kept[last.member]
	for s != nil && s.light && s.number != start.number {
		if s.number-1 > g.streams[s.member].sealed {
			s = g.fetch(s.member, s.number-1)
			continue
		}
		end := g.ending(s.member)
		if start = (kept{s.number, end.data}); end.faulty {
			return g.replayWhole(end.data)
		}
	}
	for checkpoint := start.checkpoint; s != nil; {
		if s.light {
			s = &segment{head: s.head, checkpoint: checkpoint, body: s.body}
		}
		var f *finding
		if checkpoint, f = g.replay(s); f != nil {
			return s, f
		}
		switch s.number {
		case last.number:
			g.keep(s.member, kept{s.number + 1, checkpoint})
			return s, nil
		case last.number - 1:
			s = last
		default:
			s = g.fetch(s.member, s.number+1)
		}
	}
	return nil, nil
}

// ending is where a sealed log stood at the last cut.
func (g *registry) ending(member wire.MemberID) (end ending) {
	g.journal.MustLoad(recordKey(endingPrefix, member, 0), end.read)
	return end
}

func (g *registry) replayWhole(data []byte) (*segment, *finding) {
	s, ok := g.openSegment(data)
	if !ok {
		g.journal.Fail(derived.ErrDamaged)
		return nil, nil
	}
	_, f := g.replay(s)
	return s, f
}

func (g *registry) keep(member wire.MemberID, k kept) {
	g.keptBytes += len(k.checkpoint) - len(g.kept[member].checkpoint)
	g.kept[member] = k
	for other, k := range g.kept {
		if g.keptBytes <= maxKeptBytes {
			break
		}
		if other != member {
			g.keptBytes -= len(k.checkpoint)
			delete(g.kept, other)
		}
	}
}

// fetch reads a logged segment from the node's log. If it cannot, it fails the journal,
// unless the node has jumped: then a snapshot is about to replace the registry.
func (g *registry) fetch(member wire.MemberID, number uint64) *segment {
	l, _ := g.logged(member, number)
	data, err := g.get(member, l.seq)
	if errors.Is(err, witnesscast.ErrPruned) {
		return nil
	}
	g.journal.Fail(err)
	s, ok := g.openSegment(data)
	if !ok || s.digest() != l.digest() {
		g.journal.Fail(derived.ErrDamaged)
		return nil
	}
	return s
}

// A cluster of version 1 has no light segments. There an author spends on checkpoints
// at a bounded rate, and the inputs that come meanwhile share a segment.
const (
	freeCheckpointBytes = 4 << 10
	checkpointRate      = 32 << 10 // bytes a second
	checkpointBurst     = time.Minute
)

// budget is the time by which the checkpoints so far are paid for.
type budget struct{ paid time.Time }

// spend returns how long to wait after a segment, up to a limit.
func (b *budget) spend(s *segment, now time.Time, limit time.Duration) time.Duration {
	cost := time.Duration(max(len(s.checkpoint)-len(s.body)-freeCheckpointBytes, 0)) * time.Second / checkpointRate
	from := slices.MaxFunc([]time.Time{b.paid, now.Add(-checkpointBurst)}, time.Time.Compare)
	wait := min(from.Add(cost).Sub(now), limit)
	b.paid = now.Add(wait)
	return max(wait, 0)
}
