package engine

import (
	"errors"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/beacon"
	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Holding, vouching for and serving the parts of snapshots.

// unvouchedKept is how many of a name's newest parts wait for signatures. The oldest
// that waits stays too, for peers that are slow, as do those of the few cuts that
// applications save however far they lag.
const unvouchedKept = 2

// standing is what is going on about a whole part.
type standing struct {
	ask retry
	// dissenters have another hash. strangers have that, or do not run the application.
	dissenters, strangers bitset.Set
	// fetchers says how long it stays for each peer that is fetching it.
	fetchers map[wire.MemberID]instant
}

func (s *standing) servedUntil() (until instant) {
	for _, at := range s.fetchers {
		until = max(until, at)
	}
	return until
}

func (s *standing) forgetRetired(latest *cluster.Cluster) {
	for peer := range s.strangers.All() {
		if !latest.Active(wire.MemberID(peer)) || latest.Members[peer].Keyed == latest.Epoch {
			s.strangers.Remove(peer)
			s.dissenters.Remove(peer)
		}
	}
}

func isWhole(p *snapshot.Part) bool { return p.Whole }

func (e *Engine) standingOf(p *snapshot.Part) *standing {
	r := &e.retention
	if r.parts[p] == nil {
		r.parts[p] = &standing{dissenters: bitset.New(wire.MaxMembers), strangers: bitset.New(wire.MaxMembers), fetchers: make(map[wire.MemberID]instant)}
	}
	return r.parts[p]
}

// Register has pruning wait for an application, from now on and after restarts.
func (e *Engine) Register(name string) error { return e.retention.shelf.Register(name) }

// Forget undoes Register, and drops the application's states.
func (e *Engine) Forget(name string) {
	e.Unwant(name)
	e.retention.shelf.Forget(name)
	e.wakeBy(e.now)
}

// State returns the newest whole part of a name that the log can go on from, or nil.
// Only its label and its index may be read outside the engine.
func (e *Engine) State(name string) *snapshot.Part {
	return e.retention.shelf.Newest(name, func(p *snapshot.Part) bool { return p.Whole && p.Epoch <= e.epochs.in })
}

// Saved is the epoch of State, or 0.
func (e *Engine) Saved(name string) wire.Epoch { return epochOf(e.State(name)) }

// Wants reports whether an application's state at the start of an epoch is to be saved.
func (e *Engine) Wants(name string, epoch wire.Epoch) bool {
	r := &e.retention
	if !r.snapshots || epoch < max(r.eras[0].Epoch, 1) || epoch > e.epochs.in || epoch <= e.Saved(name) {
		return false
	}
	return e.runs(name)
}

func (e *Engine) runs(name string) bool {
	return name == snapshot.Core || slices.Contains(e.retention.shelf.Applications, name)
}

// Discard deletes the chunks of a part that this member has not finished, or will not hold.
func (e *Engine) Discard(name string, epoch wire.Epoch) {
	if e.retention.shelf.Find(name, epoch) == nil {
		e.retention.shelf.Drop(name, epoch)
	}
}

// Hold takes a part that this member has made, and whose chunks are stored.
func (e *Engine) Hold(p *snapshot.Part) {
	if !e.Wants(p.Name, p.Epoch) {
		e.Discard(p.Name, p.Epoch)
		return
	}
	e.Unwant(p.Name)
	e.shelve(p)
}

// shelve keeps a part that this member has made, or has checked against f+1 signatures.
func (e *Engine) shelve(p *snapshot.Part) {
	e.endorse(p)
	e.retention.shelf.Put(p)
	e.retention.shelved += p.Size
	e.wakeBy(e.now)
}

// heldBytes is the size of the parts that peers may ask for.
func (e *Engine) heldBytes() (bytes uint64) {
	for _, p := range e.retention.shelf.Parts {
		if p.Whole {
			bytes += p.Size
		}
	}
	return bytes
}

// believes reports whether a correct member is among some that is reports true of.
// They are members of the latest epoch. But if a change has brought in so many that
// they are needed for a quorum, they could never begin on each other's word. The
// bound of the epoch before then holds for those who have stayed.
func (e *Engine) believes(is func(wire.MemberID) bool) bool {
	latest, count, stayers := e.epochs.latest, 0, 0
	for _, id := range latest.Roll() {
		if is(id) {
			if count++; latest.Members[id].Keyed < latest.Epoch {
				stayers++
			}
		}
	}
	if count > latest.Faults || stayers == 0 || e.epochs.chain == nil {
		return count > latest.Faults
	}
	before := e.epochs.chain.Around(latest.Epoch - 1)
	return stayers > before.Faults && beacon.Veterans(before, latest) < latest.Quorum()
}

// isVouched counts first, since a part holds only good signatures of present members.
func (e *Engine) isVouched(p *snapshot.Part) bool {
	latest := e.epochs.latest
	return p.Whole && (len(p.Signatures) > latest.Faults || (latest.BaseID() == latest.EpochID() && e.believes(p.HasSigner)))
}

func (e *Engine) newestVouched(name string) *snapshot.Part {
	return e.retention.shelf.Newest(name, e.isVouched)
}

func (e *Engine) diverges(p *snapshot.Part) bool {
	s := e.retention.parts[p]
	return s != nil && s.dissenters.Count() > e.epochs.latest.Faults
}

// recheckVouchers drops the signatures that the latest epoch's keys do not bear out.
// A part from peers that is not in use yet goes with them, if it needed them.
func (e *Engine) recheckVouchers() {
	r := &e.retention
	isDoubtful := func(p *snapshot.Part) bool {
		e.dropFalseSignatures(p)
		return (!p.Whole || p.Epoch > e.epochs.in) && !e.believes(func(id wire.MemberID) bool { return id != e.self && p.HasSigner(id) })
	}
	for _, p := range slices.Clone(r.shelf.Parts) {
		if isDoubtful(p) {
			r.shelf.Drop(p.Name, p.Epoch)
		}
	}
	for _, s := range r.parts {
		s.forgetRetired(e.epochs.latest)
	}
	for _, t := range r.takings {
		if t.offered = nil; t.part != nil && isDoubtful(t.part) {
			e.abandonPart(t)
		}
	}
}

func (e *Engine) dropFalseSignatures(p *snapshot.Part) {
	p.Signatures = slices.DeleteFunc(p.Signatures, func(s cluster.Signature) bool { return !p.SignedBy(e.epochs.latest, s) })
}

// pursueVouchers asks for signatures on the parts that are newer than any vouched one,
// and drops those that nobody needs.
func (e *Engine) pursueVouchers() {
	r := &e.retention
	name, newer, superseded := snapshot.Core, 0, false
	parts := slices.DeleteFunc(slices.Clone(r.shelf.Parts), func(p *snapshot.Part) bool { return !p.Whole })
	for i, p := range slices.Backward(parts) {
		if p.Name != name {
			name, newer, superseded = p.Name, 0, false
		}
		if !superseded {
			e.endorseLate(p)
		}
		vouched := !superseded && e.isVouched(p)
		oldestWaiting := i == 0 || parts[i-1].Name != name || e.isVouched(parts[i-1])
		switch s := e.standingOf(p); {
		case vouched:
			superseded = p.Epoch <= e.epochs.in
		case !superseded && (newer < unvouchedKept || oldestWaiting || e.isStillOfUse(p)):
			e.askVouchers(p, s)
		case e.now < s.servedUntil():
			e.wakeBy(s.servedUntil())
		default:
			r.shelf.Drop(p.Name, p.Epoch)
		}
		newer++
	}
	for p := range r.parts {
		if r.shelf.Find(p.Name, p.Epoch) != p {
			delete(r.parts, p)
		}
	}
}

// isStillOfUse is for an older part that is not vouched for. Laggards may yet come to
// its cut, and mayEndorse goes by the newest one that is unshared.
func (e *Engine) isStillOfUse(p *snapshot.Part) bool {
	if e.isUnshared(p) {
		return p == e.retention.shelf.Newest(p.Name, e.isUnshared)
	}
	return !snapshot.Overtaken(p.Epoch, e.epochs.in)
}

func (e *Engine) askVouchers(p *snapshot.Part, s *standing) {
	if e.leaving() || !p.HasSigner(e.self) {
		return
	}
	if e.now >= s.ask.at {
		s.ask = retry{at: e.now + e.backoff(e.patience(), s.ask.attempts), attempts: s.ask.attempts + 1}
		e.sendToAll(e.voucher(p, true))
	}
	e.wakeBy(s.ask.at)
}

// onVoucher keeps nothing of a part that is not here yet. This member will ask then, for
// that part or for the state that keeps it from signing.
func (e *Engine) onVoucher(from wire.MemberID, m *snapshot.Voucher) error {
	if e.leaving() || !e.epochs.latest.Active(from) {
		return nil
	}
	p := e.retention.shelf.Find(m.Label.Name, m.Label.Epoch)
	if p == nil || !p.Whole {
		if m.Ask {
			e.answerWithoutPart(from, m.Label)
		}
		return nil
	}
	if m.Ask && p.HasSigner(e.self) {
		e.send(from, e.voucher(p, false))
	}
	signature := cluster.Signature{Member: from, Signature: m.Signature}
	switch s := e.standingOf(p); {
	case m.Label != p.Label:
		s.dissenters.Add(int(from))
		e.estrange(s, from)
	case p.HasSigner(from) || e.isVouched(p):
	case !p.SignedBy(e.epochs.latest, signature):
		return errors.New("its voucher has a bad signature")
	default:
		if p.Signatures = append(p.Signatures, signature); e.isVouched(p) {
			e.retention.shelf.Put(p)
			e.wakeBy(e.now)
		}
	}
	return nil
}

// tellFloor is for a peer that is in an epoch which this member has pruned.
func (e *Engine) tellFloor(peer wire.MemberID) {
	e.send(peer, snapshot.Frame(&snapshot.Offer{Floor: e.log.Floor().Epoch}))
}

func (e *Engine) onAskOffer(from wire.MemberID, m *snapshot.AskOffer) {
	e.peers[from].seeksUntil = e.now + 2*e.patience() // it asks again in half that
	offer := &snapshot.Offer{Floor: e.log.Floor().Epoch}
	if p := e.newestVouched(m.Name); p != nil {
		if offer.Label = p.Label; p.Epoch > m.Known {
			offer.Signatures = p.Signatures
		}
	}
	if e.mayDraw(from) {
		e.answer(from, snapshot.Frame(offer))
	}
}

func (e *Engine) onAskChunk(from wire.MemberID, m *snapshot.AskChunk) {
	if !e.mayDraw(from) {
		return
	}
	chunk := &snapshot.Chunk{AskChunk: *m}
	if p := e.retention.shelf.Find(m.Label.Name, m.Label.Epoch); p != nil && p.Whole && p.Label == m.Label && m.Number <= p.Chunks() {
		e.pin(p, from, e.now+2*e.timeout()+4*transit(snapshot.ChunkBytes(m.Number)))
		if chunk.Data = p.Index; m.Number > 0 {
			var err error
			chunk.Data, err = p.Chunk(e.journal.Reader(), m.Number)
			e.journal.Fail(err)
		}
	}
	e.answer(from, snapshot.Frame(chunk))
}

// pin keeps a part for a peer that is fetching it. A peer can keep one part of a name.
func (e *Engine) pin(p *snapshot.Part, peer wire.MemberID, until instant) {
	for other, s := range e.retention.parts {
		if other.Name == p.Name {
			delete(s.fetchers, peer)
		}
	}
	e.standingOf(p).fetchers[peer] = until
}
