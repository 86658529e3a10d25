package audit

import (
	"cmp"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

// registry is what one member makes of all members' logs. It has no goroutine,
// clock or disk of its own.
type registry struct {
	*rules
	self    wire.MemberID
	journal derived.Records
	now     time.Time
	// get reads a message of the node's log that was observed.
	get func(source wire.MemberID, seq uint64) ([]byte, error)

	progress
	streams []stream
	unsaved map[wire.MemberID]bool // streams that have moved
	// exposed says of each exposed member whether its verdict is public.
	exposed map[wire.MemberID]bool
	// charged are the exposed members whose logs no member reads on. A fault that this
	// member alone has found must not change what it makes of a log.
	charged map[wire.MemberID]bool
	debts   map[channel]debt
	// mail has the number of the last letter in the inbox, for each sender with any.
	mail     map[wire.MemberID]uint64
	replayed uint64

	kept      map[wire.MemberID]kept
	keptBytes int
}

func newRegistry(r *rules, self wire.MemberID, store kv.Reader, now time.Time) (*registry, error) {
	g := &registry{rules: r, self: self, journal: derived.Records{Journal: kv.NewJournal(store)}, now: now,
		streams: make([]stream, len(r.names)), unsaved: map[wire.MemberID]bool{}, exposed: map[wire.MemberID]bool{},
		charged: map[wire.MemberID]bool{}, debts: map[channel]debt{}, mail: map[wire.MemberID]uint64{}, kept: map[wire.MemberID]kept{}}
	for i := range r.names {
		member := wire.MemberID(i)
		g.journal.Load(recordKey(streamPrefix, member, 0), g.streams[i].read)
		if v, found := g.verdict(member); found {
			g.exposed[member] = v.public
			_, g.charged[member] = g.journal.Get(recordKey(chargePrefix, member, 0))
		}
	}
	// The first release kept no charges.
	if !g.journal.Load([]byte{progressPrefix}, g.read) && len(g.exposed) > 0 {
		return nil, cmp.Or(g.journal.Err(), derived.ErrOutdated)
	}
	for c, t := range g.tallies() {
		g.track(c, t)
	}
	return g, g.journal.Err()
}

// message is a delivery. Its data is nil if it is of another topic.
type message struct {
	source    wire.MemberID
	seq       uint64
	data      []byte
	witnessed bool
	epoch     uint32
	// rules are those of the epoch that delivered it, or nil for the same as before.
	rules *rules
}

// observe takes a member's next message. It ignores one that it has had, and one
// that the member's auditor did not sign.
func (g *registry) observe(m message) {
	if m.seq <= g.applied(int(m.source)) {
		return
	}
	if m.rules != nil {
		g.enter(m.rules)
	}
	g.streams[m.source].applied, g.unsaved[m.source], g.latest = m.seq, true, m.epoch
	if m.data == nil {
		return
	}
	if a, ok := g.openAccusation(m.source, m.data); ok {
		g.hear(m.source, a)
	} else if !g.charged[m.source] {
		if s, ok := g.openSegment(m.data); ok && s.member == m.source && (s.epoch == g.epoch || g.speaksFor(&s.head)) && g.chain(s, m.seq) {
			g.examine(s, m)
		}
	}
}

func (g *registry) applied(member int) uint64 {
	if member >= len(g.streams) {
		return 0
	}
	return g.streams[member].applied
}

// chain adds a segment to its log, if it is the next and fits. Every member makes
// this check on the same stream, so what it finds needs no spreading.
func (g *registry) chain(s *segment, seq uint64) (added bool) {
	st := &g.streams[s.member]
	if s.number-1 > st.segments {
		st.gapped = true
		return false
	}
	if known, found := g.logged(s.member, min(s.number, st.segments)); found {
		if f := compareHeads(&known.head, &s.head); f != nil {
			if proof := headsProof(&known.head, &s.head); st.shared(known.number) {
				g.charge(noAccuser, g.exposure(&s.head, f, proof))
			} else {
				g.expose(&s.head, f, proof)
			}
			return false
		}
	}
	if s.number <= st.segments {
		return false
	}
	if s.epoch < st.floor {
		st.gapped = true
		return false
	}
	st.segments, st.gapped, st.floor = s.number, false, g.epoch
	g.journal.Set(recordKey(headPrefix, s.member, s.number), logged{s.head, seq}.append(nil))
	return true
}

// examine routes a segment's letters. It replays the segment as one of its
// witnesses, or when there is plainly a fault to be found.
func (g *registry) examine(s *segment, m message) {
	own := g.at(s.epoch)
	steps, sound := own.readSteps(s.body)
	sound = sound && g.route(own, s.member, steps)
	if s.member == g.self || g.isExposed(s.member) || (sound && !m.witnessed) {
		return
	}
	g.replayed++
	if faulty, f := g.replayInLog(s); f != nil {
		g.expose(&faulty.head, f, faulty.encode())
	}
}

// expose is for a fault that others may not have seen.
func (g *registry) expose(h *head, f *finding, proof []byte) {
	if !g.isExposed(h.member) {
		g.record(verdict{Exposure: g.exposure(h, f, proof)})
	}
}

// charge is for a fault that all members see.
func (g *registry) charge(accuser wire.MemberID, e Exposure) {
	member := g.members[e.Member]
	g.journal.Set(recordKey(chargePrefix, member, 0), charge{g.latest, accuser, e.Proof}.append(nil))
	if g.charged[member] = true; !g.isExposed(member) {
		g.record(verdict{e, true})
	}
}

// hear checks an accusation. Each member may accuse each other once: a correct one
// needs no more, and a faulty one cannot keep everybody replaying. Which accusation
// is the first depends on the accuser's stream alone, so all members hear the same.
func (g *registry) hear(accuser wire.MemberID, a accusation) {
	if v, found := g.verdict(a.accused); found && accuser == g.self {
		g.record(verdict{v.Exposure, true})
	}
	key := recordKey(hearingPrefix, accuser, uint64(a.accused))
	if _, heard := g.journal.Get(key); heard {
		return
	}
	g.journal.Set(key, []byte{})
	var first charge
	if g.journal.Load(recordKey(chargePrefix, a.accused, 0), first.read) && (first.epoch < g.latest || first.accuser < accuser) {
		return
	}
	if e, err := g.judge(a.proof); err == nil && e.Member == g.names[a.accused] && g.stands(a.proof, e) {
		g.charge(accuser, e)
	}
}

func (g *registry) record(v verdict) {
	member := g.members[v.Member]
	g.journal.Set(recordKey(verdictPrefix, member, 0), v.append(nil))
	g.exposed[member] = v.public
	delete(g.mail, member)
}

func (g *registry) isExposed(member wire.MemberID) bool {
	_, exposed := g.exposed[member]
	return exposed
}

// unspread returns an accusation that this member has yet to get delivered.
func (g *registry) unspread() (a accusation, found bool) {
	for member, public := range g.exposed {
		if !public {
			v, found := g.verdict(member)
			return accusation{member, v.Proof}, found
		}
	}
	return a, false
}

func (g *registry) verdict(member wire.MemberID) (v verdict, found bool) {
	found = g.journal.Load(recordKey(verdictPrefix, member, 0), v.read)
	return v, found
}

func (g *registry) logged(member wire.MemberID, number uint64) (l logged, found bool) {
	if int(member) < len(g.streams) && number > g.streams[member].dropped && number <= g.streams[member].segments {
		found = g.journal.MustLoad(recordKey(headPrefix, member, number), func(d *wire.Decoder) { l = logged{g.readHead(d), d.Uvarint()} })
	}
	return l, found
}

// flush returns the writes so far, which must be made all at once.
func (g *registry) flush() ([]kv.Write, error) {
	for member := range g.unsaved {
		g.journal.Set(recordKey(streamPrefix, member, 0), g.streams[member].append(nil))
	}
	clear(g.unsaved)
	if g.progress != (progress{}) || len(g.exposed) > 0 {
		g.journal.Set([]byte{progressPrefix}, g.append(nil))
	}
	return g.journal.Take(nil)
}
