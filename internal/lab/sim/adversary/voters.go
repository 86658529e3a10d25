package adversary

import (
	"math"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

// The attacks here let their gang's engines run, and tamper with what they say.

// selective says each kind of thing to some members only, and repeats its votes
// to those.
func selective(g gang) {
	hears := make(map[wire.Kind][]bool)
	for _, source := range g.leaders() {
		g.Offer(source, 2)
	}
	g.Censor(func(from, to wire.MemberID, m wire.Message) bool {
		if !g.has(from) {
			return true
		}
		if hears[m.Kind] == nil {
			hears[m.Kind] = coins(g.World)
		}
		if hears[m.Kind][to] && m.Kind.IsVote() {
			g.Forge(from, to, m, upTo(g.World, 2))
		}
		return hears[m.Kind][to]
	})
}

// lie misreports in recovery and in catch-up, and stalls those who fetch.
func lie(g gang) {
	g.Censor(func(from, to wire.MemberID, m wire.Message) bool {
		if !g.has(from) {
			return true
		}
		switch random := g.Random(); m.Kind {
		case wire.KindRecoverEcho, wire.KindRecoverReady, wire.KindReply, wire.KindHeader:
			m.Kind = [...]wire.Kind{wire.KindRecoverEcho, wire.KindRecoverReady, wire.KindReply}[random.IntN(3)]
		case wire.KindProgress, wire.KindHello:
			claim := wire.Mark{Source: wire.MemberID(random.IntN(g.Cluster().Size())), Delivered: math.MaxUint64 >> random.IntN(64)}
			m.Payload = &wire.Payload{Marks: []wire.Mark{claim}}
		case wire.KindDigests:
			m.Payload = &wire.Payload{Digests: append(slices.Clone(m.Digests[:random.IntN(len(m.Digests)+1)]), wire.Digest{1})}
		case wire.KindBody:
			if m.Header.Source == from {
				other := g.sign(wire.Header{Source: from, Number: m.Number}, bodyOf("rewritten history"), nil)
				g.Forge(from, to, wire.WithPayload(wire.KindBody, &wire.Payload{Header: other.header, Body: other.body}), 0)
			}
			return false
		case wire.KindBeacon:
			m.Payload = &wire.Payload{Body: slices.Clone(m.Body)}
			m.Body[len(m.Body)-1] ^= byte(random.IntN(128))
		default:
			return true
		}
		g.Forge(from, to, m, 0)
		return false
	})
}

// forceTimeouts holds back one or two kinds of message, for some members, until
// just about when they time out. Fast path and recovery then race.
func forceTimeouts(w *sim.World) {
	random, timeout := w.Random(), w.Config().Timing.MinTimeout
	for range 1 + random.IntN(2) {
		kind, victims := wire.KindNotify+wire.Kind(random.IntN(int(wire.KindFallbackReady))), coins(w)
		w.Delay(func(_, to wire.MemberID, m wire.Message) time.Duration {
			if m.Kind != kind || !victims[to] {
				return 0
			}
			return time.Duration((0.8 + 1.6*random.Float64()) * float64(timeout))
		})
	}
}
