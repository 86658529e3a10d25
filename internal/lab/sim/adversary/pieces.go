package adversary

import (
	"slices"
	"strings"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// pieceAttacks are those on coded bodies. Chaos draws on them where every body is coded.
var pieceAttacks = map[string]func(gang){
	"bad-pieces":  badPieces,
	"two-roots":   twoRoots,
	"bad-relays":  badRelays,
	"piece-flood": pieceFlood,
}

// deal signs for any pieces as v's, and sends them to the chosen correct members. The gang
// passes its own on to those too.
func (g gang) deal(v value, bodyBytes int, pieces [][]byte, chosen func(wire.MemberID) bool, delay time.Duration) {
	source := v.header.Source
	dealer := engine.Dealer{Cluster: g.Cluster(), Key: g.Key(source), Header: v.header, Shares: v.shares}
	dealer.Deal(bodyBytes, pieces, func(holder wire.MemberID, m wire.Message) {
		if !g.has(holder) {
			if chosen(holder) {
				g.Forge(source, holder, m, delay+upTo(g.World, 2))
			}
			return
		}
		m.Kind = wire.KindPiece
		for _, to := range g.Correct() {
			if chosen(to) {
				g.Forge(holder, to, m, upTo(g.World, 2))
			}
		}
	})
}

func anyone(wire.MemberID) bool { return true }

// cuttable is a value that leaves no piece empty.
func (g gang) cuttable(source wire.MemberID, number uint64, text string) value {
	body := bodyOf(strings.Repeat(text, 64*g.Cluster().Size()/len(text)+1))
	if g.Random().IntN(2) == 0 {
		return g.withSecret(source, number, body)
	}
	return g.sign(wire.Header{Source: source, Number: number}, body, nil)
}

// spoil replaces some of v's pieces, and at least one, with those of another body.
func (g gang) spoil(v value) [][]byte {
	code, other := engine.CodeOf(g.Cluster()), slices.Clone(v.body)
	for i := 8; i < len(other); i++ {
		other[i] ^= 1 // past the lengths, so that a mixture is still well formed
	}
	pieces, others, spoiled := code.Cut(v.body), code.Cut(other), coins(g.World)
	if g.Random().IntN(2) == 0 {
		clear(spoiled)
	}
	spoiled[g.Random().IntN(len(pieces))] = true
	for place := range pieces {
		if spoiled[place] {
			pieces[place] = others[place]
		}
	}
	return pieces
}

// support votes for v everywhere, and may show some members its whole body.
func (g gang) support(v value) {
	shown, shows := coins(g.World), g.Random().IntN(2) == 0
	for _, to := range g.Correct() {
		if g.back(v, to, everyVote...); shows && shown[to] {
			g.notify(v, to, upTo(g.World, 8))
		}
	}
}

// badPieces signs for pieces that belong to no one body. Some members may rebuild the
// right one all the same, from the pieces that reach them first.
func badPieces(g gang) {
	silent(g)
	for _, source := range g.leaders() {
		for number := range uint64(2) {
			v := g.cuttable(source, number+1, "bad pieces")
			g.deal(v, len(v.body), g.spoil(v), anyone, 0)
			g.support(v)
		}
	}
}

// twoRoots gives each side of the cluster its own root: for one header, or for two.
func twoRoots(g gang) {
	silent(g)
	for _, source := range g.leaders() {
		code, side, one := engine.CodeOf(g.Cluster()), coins(g.World), g.cuttable(source, 1, "one root")
		other, pieces := one, g.spoil(one)
		if g.Random().IntN(3) == 0 {
			other = g.cuttable(source, 1, "another")
			pieces = code.Cut(other.body)
		}
		g.deal(one, len(one.body), code.Cut(one.body), func(id wire.MemberID) bool { return side[id] }, 0)
		g.deal(other, len(other.body), pieces, func(id wire.MemberID) bool { return !side[id] }, 0)
		g.support(one)
	}
}

// badRelays passes its pieces on to some members only, and to the rest spoiled, under a
// root of its own, or as another's. It repeats what its source has sent it, too.
func badRelays(g gang) {
	served := coins(g.World)
	g.Censor(func(from, to wire.MemberID, m wire.Message) bool {
		if !g.has(from) || m.Kind != wire.KindPiece {
			return true
		}
		if served[to] {
			g.Forge(from, to, m, upTo(g.World, 8))
			return true
		}
		proof := *m.Proof
		m.Payload = &wire.Payload{Header: m.Header, Proof: &proof, Body: slices.Clone(m.Body)}
		switch random := g.Random(); random.IntN(5) {
		case 0:
			m.Body[random.IntN(len(m.Body))]++
		case 1:
			proof.BodyBytes--
		case 2:
			g.passOffAsSources(from, to, m)
			return false
		case 3:
			m.Kind = wire.KindCodedNotify
		default:
			return false
		}
		g.Forge(from, to, m, 0)
		return false
	})
}

// passOffAsSources sends a piece of nothing, whose path is right and whose root the relay has signed.
func (g gang) passOffAsSources(from, to wire.MemberID, m wire.Message) {
	dealer := engine.Dealer{Cluster: g.Cluster(), Key: g.Key(from), Header: m.Header}
	dealer.Deal(1, engine.CodeOf(g.Cluster()).Cut([]byte{1}), func(holder wire.MemberID, forged wire.Message) {
		if forged.Kind = wire.KindPiece; holder == from {
			g.Forge(from, to, forged, 0)
		}
	})
}

// pieceFlood sends pieces of many instances, up to and past the horizon, ahead of any NOTIFY,
// and one too few to rebuild. The first comes twice. In one run of 16 they are of the largest body.
func pieceFlood(g gang) {
	silent(g)
	c, random := g.Cluster(), g.Random()
	for _, source := range g.members[:min(len(g.members), 1)] {
		code, size, count := engine.CodeOf(c), 1+random.IntN(4000), 6
		if random.IntN(16) == 0 && c.Size() < 8 && c.MaxMessageBytes <= wire.BatchBytes {
			size, count = wire.MaxBody(c.MaxMessageBytes), 16
		}
		pieces, correct := code.Cut(make([]byte, size)), g.Correct()
		holders := correct[:min(max(code.Needed()-len(g.members), 0), len(correct))]
		for i, number := range random.Perm(int(engine.Horizon(c.Window)) + 4)[:count] {
			v := g.sign(wire.Header{Source: source, Number: uint64(number + 1)}, bodyOf("never sent"), nil)
			for range 1 + (count-i)/count {
				g.deal(v, size, pieces, func(id wire.MemberID) bool { return slices.Contains(holders, id) }, upTo(g.World, 4))
			}
		}
	}
}
