package engine

import (
	"errors"
	"fmt"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Fetching a part of a snapshot.
//
// Its label is believed on f+1 signatures, and each chunk on its hash, so a forgery
// costs one request. A stale label is passed over once f+1 peers have pruned beyond
// it. Chunks are asked of the peers that have had least of this member's time, so
// those that stall get few.

const (
	chunksAtOnce    = 8
	chunksPerServer = 2
)

type taking struct {
	name string
	// part is being fetched, and offered is the newest that is known. Either may be nil.
	part, offered *snapshot.Part
	// missing lists the chunks that are neither stored nor asked for.
	missing []int
	errands []chunkErrand
	bytes   uint64
	servers map[wire.MemberID]attitude
	// firstOffer is when one came, and moved when a chunk last did.
	firstOffer, moved, askAt instant
}

type attitude uint8

const (
	unheard attitude = iota
	serves
	lacks
	lies
)

type chunkErrand struct {
	number          int
	server          wire.MemberID
	began, deadline instant
}

func (t *taking) progress() Fetch {
	if t.part == nil {
		return Fetch{Name: t.name}
	}
	return Fetch{Name: t.name, Epoch: t.part.Epoch, Bytes: t.bytes, Total: t.part.Size}
}

func (f Fetch) String() string {
	if f.Epoch == 0 {
		return "its peers have pruned what it lacks, and it is looking for a snapshot"
	}
	return fmt.Sprintf("fetching the snapshot of epoch %d: %d of %d bytes", f.Epoch, f.Bytes, f.Total)
}

func (e *Engine) taking(name string) *taking {
	if at := slices.IndexFunc(e.retention.takings, func(t *taking) bool { return t.name == name }); at >= 0 {
		return e.retention.takings[at]
	}
	return nil
}

// Want has a registered application's state fetched, unless one is here that the log
// can go on from. What was fetched before a restart, or Unwant, is not fetched again.
func (e *Engine) Want(name string) {
	shelf := e.retention.shelf
	if e.taking(name) != nil || (name != snapshot.Core && (shelf.Newest(name, isWhole) != nil || !e.runs(name))) {
		return
	}
	t := &taking{name: name, servers: make(map[wire.MemberID]attitude), firstOffer: never}
	if p := shelf.Newest(name, func(p *snapshot.Part) bool { return !p.Whole || p.Epoch > e.epochs.in }); p != nil {
		e.aim(t, p)
	}
	e.retention.takings = append(e.retention.takings, t)
	e.wakeBy(e.now)
}

// Unwant ends the fetching.
func (e *Engine) Unwant(name string) {
	e.retention.takings = slices.DeleteFunc(e.retention.takings, func(t *taking) bool { return t.name == name })
}

func (e *Engine) aim(t *taking, p *snapshot.Part) {
	if t.part != nil {
		e.retention.shelf.Drop(t.name, t.part.Epoch)
	}
	for id, was := range t.servers {
		if was == lacks {
			t.servers[id] = serves
		}
	}
	t.part, t.errands, t.moved = p, nil, e.now
	if t.missing, t.bytes = e.retention.shelf.Missing(p); !p.Fits(0, p.Index) {
		t.missing = []int{0}
	}
}

func (e *Engine) abandonPart(t *taking) {
	e.retention.shelf.Drop(t.name, t.part.Epoch)
	t.part, t.missing, t.errands, t.askAt = nil, nil, nil, e.now
}

// isStale reports whether a part is too old to go on from.
func (e *Engine) isStale(l snapshot.Label) bool {
	if l.Name != snapshot.Core {
		return l.Epoch < max(e.log.Floor().Epoch, 1)
	}
	return l.Epoch <= e.epochs.in || e.isPruned(l.Epoch)
}

// isPruned reports whether a correct peer no longer has an epoch.
func (e *Engine) isPruned(epoch wire.Epoch) bool {
	return e.believes(func(id wire.MemberID) bool { return e.peers[id].floor > epoch })
}

func (e *Engine) onOffer(from wire.MemberID, m *snapshot.Offer) {
	if p := &e.peers[from]; m.Floor != p.floor {
		p.floor = m.Floor
		e.wakeBy(e.now)
	}
	t := e.taking(m.Label.Name)
	if t == nil || m.Label.Epoch == 0 || t.servers[from] == lies {
		return
	}
	if t.servers[from] == unheard {
		t.servers[from] = serves
		e.wakeBy(e.now)
	}
	if len(m.Signatures) == 0 || m.Label.Epoch <= t.known() || m.Label.Epoch > e.epochs.latest.Epoch || e.isStale(m.Label) {
		return
	}
	// Signers may have left or changed their keys since, so a bad signature proves nothing.
	p := &snapshot.Part{Label: m.Label}
	for _, s := range m.Signatures[:min(len(m.Signatures), e.epochs.latest.Size())] {
		if !p.HasSigner(s.Member) {
			p.Signatures = append(p.Signatures, s)
		}
	}
	if e.dropFalseSignatures(p); !e.believes(p.HasSigner) {
		e.peers[from].debt += maxDebt / 4
		return
	}
	t.offered, t.firstOffer = p, min(t.firstOffer, e.now)
	e.wakeBy(e.now)
}

func (t *taking) known() wire.Epoch { return max(epochOf(t.part), epochOf(t.offered)) }

func (e *Engine) pursueTakings() {
	e.seekSnapshot()
	for _, t := range slices.Clone(e.retention.takings) {
		e.pursueTaking(t)
	}
}

func (e *Engine) pursueTaking(t *taking) {
	if t.part != nil && e.isStale(t.part.Label) {
		e.abandonPart(t)
	}
	if t.offered != nil && e.isStale(t.offered.Label) {
		t.offered = nil
	}
	if t.offered != nil && (t.part == nil || e.shouldSwitch(t)) {
		e.aim(t, t.offered)
		t.offered = nil
	}
	if e.now >= t.askAt {
		t.askAt = e.now + e.patience()
		e.sendToAll(snapshot.Frame(&snapshot.AskOffer{Name: t.name, Known: t.known()}))
	}
	if e.wakeBy(t.askAt); t.part == nil {
		return
	}
	if e.runErrands(t); len(t.missing)+len(t.errands) > 0 {
		return
	}
	if !t.part.Whole {
		t.part.Whole = true
		e.shelve(t.part)
	}
	if t.name != snapshot.Core {
		e.Unwant(t.name)
	} else if e.mayJumpTo(t.part.Epoch) {
		e.jump(t.part)
	}
}

// shouldSwitch keeps to a part while it comes, or checkpoints might outrun a slow
// link for ever. The first offers all get a hearing.
func (e *Engine) shouldSwitch(t *taking) bool {
	lacking := 0
	for _, a := range t.servers {
		if a == lacks {
			lacking++
		}
	}
	return e.now-t.firstOffer < e.tick() || e.isMost(lacking) || e.now-t.moved > 2*e.timeout()+transit(chunksAtOnce*snapshot.ChunkBytes(t.part.Chunks()))
}

// isMost reports whether so many peers leave out no more than may be faulty.
func (e *Engine) isMost(peers int) bool {
	latest := e.epochs.latest
	return peers >= max(latest.Size()-1-latest.Faults, latest.Faults+1)
}

func (e *Engine) runErrands(t *taking) {
	for _, errand := range slices.Clone(t.errands) {
		if e.now >= errand.deadline {
			e.endChunkErrand(t, errand.number)
		}
	}
	for len(t.missing) > 0 && len(t.errands) < chunksAtOnce {
		server, found := e.pickServer(func(id wire.MemberID) bool { return t.servers[id] == serves && t.load(id) < chunksPerServer })
		if !found {
			break
		}
		number := t.missing[0]
		deadline := e.now + e.patience() + chunksPerServer*transit(snapshot.ChunkBytes(number))
		t.missing, t.errands = t.missing[1:], append(t.errands, chunkErrand{number, server, e.now, deadline})
		e.send(server, snapshot.Frame(&snapshot.AskChunk{Label: t.part.Label, Number: number}))
	}
	for _, errand := range t.errands {
		e.wakeBy(errand.deadline)
	}
}

func (t *taking) load(server wire.MemberID) (count int) {
	for _, errand := range t.errands {
		if errand.server == server {
			count++
		}
	}
	return count
}

// endChunkErrand lists a chunk as missing again, if it was asked for.
func (e *Engine) endChunkErrand(t *taking, number int) {
	if at := slices.IndexFunc(t.errands, func(errand chunkErrand) bool { return errand.number == number }); at >= 0 {
		e.epochs.servers.charge(t.errands[at].server, e.since(t.errands[at].began))
		t.errands, t.missing = slices.Delete(t.errands, at, at+1), slices.Insert(t.missing, 0, number)
	}
}

// onChunk takes a chunk that fits, however late it comes.
func (e *Engine) onChunk(from wire.MemberID, m *snapshot.Chunk) (lie error) {
	t := e.taking(m.Label.Name)
	if t == nil || t.part == nil || m.Label != t.part.Label || t.servers[from] != serves {
		return nil
	}
	asked := slices.IndexFunc(t.errands, func(errand chunkErrand) bool { return errand.number == m.Number })
	if asked < 0 && !slices.Contains(t.missing, m.Number) {
		return nil
	}
	e.wakeBy(e.now)
	if !t.part.Fits(m.Number, m.Data) {
		if t.servers[from] = lacks; len(m.Data) > 0 {
			t.servers[from], lie = lies, errors.New("its chunk does not match the vouched hash")
		}
		if asked >= 0 && t.errands[asked].server == from {
			e.endChunkErrand(t, m.Number)
		}
		return lie
	}
	e.endChunkErrand(t, m.Number)
	t.missing, t.moved = slices.DeleteFunc(t.missing, func(number int) bool { return number == m.Number }), e.now
	if m.Number > 0 {
		t.bytes += uint64(len(m.Data))
		e.journal.Add(t.part.ChunkWrite(m.Number, m.Data))
		return nil
	}
	t.part.Index = m.Data
	e.retention.shelf.Put(t.part)
	t.missing, t.bytes = e.retention.shelf.Missing(t.part)
	return nil
}
