package adversary

import (
	"math"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/closing"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

// The attacks here script all that the faulty members say about an epoch's end,
// whatever else they do. They see every message as it is sent.

// manner is how they behave. Under each they make false statements.
type manner int

const (
	// mute leads no round, and casts no vote.
	mute manner = iota
	// twoFaced proposes two decisions, and agrees with each member's own vote.
	twoFaced
	// ambushing keeps its votes to itself. It so holds locks that nobody has seen, and
	// springs one on a single member just ahead of each correct leader's proposal.
	ambushing
)

var closingAttacks = map[string]sim.Adversary{
	"false-statements": func(w *sim.World) { conspire(w, mute) },
	"two-faced":        func(w *sim.World) { conspire(w, twoFaced) },
	"ambush":           func(w *sim.World) { conspire(w, ambushing) },
	"linger":           linger,
}

// conspiracy lasts through all epochs, and has a plot for each.
type conspiracy struct {
	*sim.World
	manner manner
	// tips says how far any correct member has delivered, and links what lies behind
	// those and the invented ones.
	tips  []archive.Tip
	links closing.Links
	plots map[wire.Epoch]*plot
}

type plot struct {
	*conspiracy
	epoch   *cluster.Cluster
	members []wire.MemberID
	hearing *closing.Hearing
	changes []cluster.Change
	// bait is an instance that one correct member has echoed, so that a cut may keep
	// it or drop it.
	bait value
	led  map[uint32]bool

	decisions map[[32]byte]cluster.Decision
	prepares  map[ballot][]cluster.Signature
	hidden    []ballot
}

type ballot struct {
	round uint32
	next  [32]byte
}

func conspire(w *sim.World, manner manner) {
	c := &conspiracy{World: w, manner: manner, tips: make([]archive.Tip, w.Slots()), links: closing.Links{}, plots: map[wire.Epoch]*plot{}}
	w.Censor(func(_, _ wire.MemberID, m wire.Message) bool { return m.Kind != wire.KindClosing })
	w.OnDeliver(func(member wire.MemberID, d engine.Delivery) {
		if tip := &c.tips[d.Source]; !w.Faulty(member) && d.Number == tip.Length+1 {
			*tip = c.links.Add(*tip, d.Digest)
		}
	})
	w.OnSend(func(from wire.MemberID, m wire.Message) {
		if m.Kind == wire.KindClosing && m.Epoch == w.Cluster().Epoch {
			if p := c.plot(); len(p.members) > 0 {
				p.observe(from, m.Decoded)
			}
		}
	})
	w.Overhear(func(from, to wire.MemberID, m wire.Message) {
		if p := c.plots[m.Epoch]; p != nil && !w.Faulty(from) && slices.Contains(p.members, to) {
			p.answer(from, to, m)
		}
	})
}

func (c *conspiracy) plot() *plot {
	epoch := c.Cluster()
	if p := c.plots[epoch.Epoch]; p != nil {
		return p
	}
	rules := protocol.Rules{Members: epoch.Size(), Faults: epoch.Faults, OneRound: epoch.Rounds == 1}
	p := &plot{
		conspiracy: c, epoch: epoch, members: faultyIn(c.World, epoch), hearing: closing.NewHearing(epoch, rules.Closing(), engine.Horizon(epoch.Window), c.links),
		led: map[uint32]bool{}, decisions: map[[32]byte]cluster.Decision{}, prepares: map[ballot][]cluster.Signature{},
	}
	if c.plots[epoch.Epoch] = p; len(p.members) > 0 {
		g, source := gang{c.World, p.members}, p.members[0]
		p.bait = g.sign(wire.Header{Source: source, Number: c.tips[source].Length + 1}, bodyOf("bait"), nil)
		g.notify(p.bait, anyCorrect(c.World), 0)
		g.serve(p.bait)
	}
	return p
}

func faultyIn(w *sim.World, epoch *cluster.Cluster) []wire.MemberID {
	return slices.DeleteFunc(slices.Clone(epoch.Roll()), func(id wire.MemberID) bool { return !w.Faulty(id) })
}

func (p *plot) say(from, to wire.MemberID, m closing.Message) {
	p.ForgeAsIs(from, to, wire.Message{Kind: wire.KindClosing, Epoch: p.epoch.Epoch, Payload: &wire.Payload{Body: closing.Encode(m)}}, 0)
}

func (p *plot) observe(from wire.MemberID, said any) {
	switch m := said.(type) {
	case *closing.Due:
		if !slices.ContainsFunc(p.changes, func(known cluster.Change) bool { return known.Hash() == m.Change.Hash() }) {
			p.changes = append(p.changes, m.Change)
		}
	case *closing.Statement:
		if p.hearing.Count() == 0 {
			p.perjure(m)
		}
		if !p.Faulty(m.Author) {
			p.hearing.Admit(m)
		}
		p.leadSoon(0)
	case *closing.Wish:
		p.leadSoon(m.Round)
		if p.manner == twoFaced {
			for _, member := range p.members {
				p.say(member, from, m)
			}
		}
	case *closing.Proposal:
		p.spring(from, p.note(m.Decision))
	case *closing.Vote:
		p.follow(from, m)
	}
}

func (p *plot) answer(asker, asked wire.MemberID, m wire.Message) {
	if m.Kind == wire.KindAskLinks && uint64(m.Count) <= m.Number {
		before, digests := p.links.Back(archive.Tip{Length: m.Number, Hash: m.Digest}, m.Number-uint64(m.Count))
		m.Kind, m.Payload = wire.KindLinks, &wire.Payload{Digests: slices.Insert(digests, 0, before.Hash)}
		p.ForgeAsIs(asked, asker, m, 0)
	} else if m.Kind == wire.KindClosing {
		if ask, asks := m.Decoded.(*closing.Ask); asks {
			for _, author := range ask.Statements {
				if s := p.hearing.Of(author); s != nil {
					p.say(asked, asker, s)
				}
			}
		}
	}
}

// perjure has each faulty member sign two statements, and show each to some.
func (p *plot) perjure(model *closing.Statement) {
	for _, author := range p.members {
		one, other, side := p.falsify(author, model), p.falsify(author, model), coins(p.World)
		p.hearing.Admit(one)
		for _, to := range p.Correct() {
			if side[to] {
				p.say(author, to, one)
			} else {
				p.say(author, to, other)
			}
		}
	}
}

var falsehoods = []func(*plot, closing.Stream) closing.Stream{
	// It has neither delivered nor voted.
	func(*plot, closing.Stream) closing.Stream { return closing.Stream{} },
	func(_ *plot, s closing.Stream) closing.Stream { return closing.Stream{Tip: s.Tip} },
	// It has cast every vote for what is open, and for what nobody has signed.
	func(_ *plot, s closing.Stream) closing.Stream {
		open := [][]protocol.Claim{protocol.EveryVote(wire.Digest{1})}
		for i, claims := range s.Open {
			if open = open[:min(len(open), i)]; len(claims) > 0 {
				claims = protocol.EveryVote(claims[0].Digest)
			}
			open = append(open, slices.Concat(claims, protocol.EveryVote(wire.Digest{1})))
		}
		return closing.Stream{Tip: s.Tip, Open: open}
	},
	// It has delivered more, and can show it, or cannot.
	func(p *plot, s closing.Stream) closing.Stream {
		return closing.Stream{Tip: p.links.Add(s.Tip, wire.Digest{1}, wire.Digest{2})}
	},
	func(p *plot, s closing.Stream) closing.Stream {
		return closing.Stream{Tip: archive.Tip{Length: s.Length + 1 + math.MaxInt64>>p.Random().IntN(64), Hash: wire.Digest{3}}}
	},
}

func (p *plot) falsify(author wire.MemberID, model *closing.Statement) *closing.Statement {
	s, falsehood := &closing.Statement{Author: author}, falsehoods[p.Random().IntN(len(falsehoods))]
	for _, stream := range model.Streams {
		s.Streams = append(s.Streams, falsehood(p, stream))
	}
	if source := p.bait.header.Source; p.baitIsNext() {
		s.Streams[source] = closing.Stream{Tip: p.tips[source], Open: [][]protocol.Claim{{{Digest: p.bait.digest, Echo: true}}}}
	}
	return s.Sign(p.epoch, p.Key(author))
}

func (p *plot) baitIsNext() bool {
	return p.tips[p.bait.header.Source].Length+1 == p.bait.header.Number
}

// leadSoon leaves the members the time to come into the round.
func (p *plot) leadSoon(round uint32) {
	leader := closing.Leader(p.epoch, round)
	if p.manner == mute || p.led[round] || !slices.Contains(p.members, leader) || p.hearing.Count() < p.epoch.Quorum() || len(p.changes) == 0 {
		return
	}
	p.led[round] = true
	p.At(p.Now()+2*p.Hop(), func() {
		one, other, side := p.propose(round, keepBait), p.propose(round, twists[p.Random().IntN(len(twists))]), coins(p.World)
		for i, to := range p.Correct() {
			switch {
			case p.manner == ambushing && i == 0:
			case p.manner == ambushing || side[to]:
				p.say(leader, to, one)
			default:
				p.say(leader, to, other)
			}
		}
	})
}

// twists bend the ends of the streams that a correct leader would propose.
var twists = []func(*plot, []archive.Tip){
	func(*plot, []archive.Tip) {},
	// Each stream loses its last instance.
	func(p *plot, ends []archive.Tip) {
		for source, end := range ends {
			ends[source], _ = p.links.Back(end, max(end.Length, 1)-1)
		}
	},
	// One gains what its source never signed.
	func(p *plot, ends []archive.Tip) {
		end := &ends[p.Random().IntN(len(ends))]
		*end = p.links.Add(*end, wire.Digest{1})
	},
}

func keepBait(p *plot, ends []archive.Tip) {
	if source := p.bait.header.Source; p.baitIsNext() {
		ends[source] = p.links.Add(p.tips[source], p.bait.digest)
	}
}

func (p *plot) propose(round uint32, twist func(*plot, []archive.Tip)) *closing.Proposal {
	ends, grounds := slices.Clone(p.tips[:p.epoch.Slots()]), p.hearing.Grounds()
	for source, own := range ends {
		ends[source] = p.links.Add(own, p.hearing.Find(wire.MemberID(source), own).Kept...)
	}
	twist(p, ends)
	decision := cluster.Decision{Ends: p.epoch.Epoch, EndsID: p.epoch.EpochID(), Change: p.changes[p.Random().IntN(len(p.changes))]}
	if p.manner == twoFaced && p.Random().IntN(8) == 0 {
		decision.Change = p.epoch.NewChange() // which nobody has signed
		decision.Change.Params.MaxMessageBytes++
	}
	for source, end := range ends {
		firm, _ := p.hearing.Firm(wire.MemberID(source), end.Length, grounds)
		decision.Cut = append(decision.Cut, cluster.Ending{Length: end.Length, Firm: firm, Hash: end.Hash})
	}
	p.note(decision)
	return &closing.Proposal{Round: round, Decision: decision, Grounds: grounds}
}

// note returns the ID of the epoch that a decision would begin.
func (p *plot) note(decision cluster.Decision) (id [32]byte) {
	if next, err := p.epoch.After(&decision); err == nil {
		id = next.EpochID()
		p.decisions[id] = decision
	}
	return id
}

func (p *plot) vote(member wire.MemberID, commit bool, b ballot) *closing.Vote {
	return (&closing.Vote{Commit: commit, Round: b.round, Next: b.next}).Sign(p.epoch, p.Key(member))
}

// follow takes a correct member's vote.
func (p *plot) follow(voter wire.MemberID, v *closing.Vote) {
	b := ballot{v.Round, v.Next}
	if v.Commit || slices.ContainsFunc(p.prepares[b], func(s cluster.Signature) bool { return s.Member == voter }) {
		return
	}
	p.prepares[b] = append(p.prepares[b], cluster.Signature{Member: voter, Signature: v.Signature})
	if len(p.prepares[b])+len(p.members) == p.epoch.Quorum() {
		p.hidden = append(p.hidden, b)
	}
	if p.manner != twoFaced {
		return
	}
	commits := p.Random().IntN(3) > 0
	for _, member := range p.members {
		if p.say(member, voter, p.vote(member, false, b)); commits {
			p.say(member, voter, p.vote(member, true, b))
		}
	}
}

// spring shows the latest hidden lock against a leader's proposal.
func (p *plot) spring(leader wire.MemberID, proposed [32]byte) {
	victims := slices.DeleteFunc(p.Correct(), func(id wire.MemberID) bool { return id == leader })
	for _, b := range slices.Backward(p.hidden) {
		if p.manner != ambushing || b.next == proposed || len(victims) == 0 {
			continue
		}
		lock := &closing.Lock{Round: b.round, Decision: p.decisions[b.next], Prepares: slices.Clone(p.prepares[b])}
		for _, member := range p.members {
			lock.Prepares = append(lock.Prepares, cluster.Signature{Member: member, Signature: p.vote(member, false, b).Signature})
		}
		p.say(p.members[0], victims[0], lock)
		return
	}
}
