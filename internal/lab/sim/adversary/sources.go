package adversary

import (
	"crypto/sha256"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/beacon"
	"github.com/witnesscast/witnesscast/internal/core/evidence"
	"github.com/witnesscast/witnesscast/internal/core/sharing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// The attacks here stop their gang's engines, and script its broadcasts.

// equivocate tells two stories, and backs each to those who heard it.
func equivocate(g gang) {
	silent(g)
	for _, source := range g.leaders() {
		for number := range uint64(2) {
			header := wire.Header{Source: source, Number: g.past(source) + number + 1}
			g.split(g.sign(header, bodyOf("one"), nil), g.sign(header, bodyOf("other"), nil))
		}
	}
}

func (g gang) split(one, other value) {
	random, side, unheard, switched := g.Random(), coins(g.World), coins(g.World), coins(g.World)
	recovery := [...]wire.Kind{wire.KindRecoverNone, wire.KindRecoverEcho, wire.KindRecoverReady, wire.KindReply}[random.IntN(4)]
	// A gang that recovers at once gives itself away, so it may bide its time.
	recoverAt := g.Now() + upTo(g.World, []int64{1, 8, 400}[random.IntN(3)])
	for _, to := range g.Correct() {
		told, untold := one, other
		if side[to] {
			told, untold = other, one
		}
		if !unheard[to] || random.IntN(2) == 0 {
			g.notify(told, to, upTo(g.World, 3))
		}
		g.back(told, to, everyVote...)
		if switched[to] {
			told = untold
		}
		g.At(recoverAt, func() { g.back(told, to, recovery) })
	}
	g.serve(one)
	g.serve(other)
}

// serve answers requests for v's header and body.
func (g gang) serve(v value) {
	g.Overhear(func(from, to wire.MemberID, m wire.Message) {
		if g.has(to) && m.Digest == v.digest && m.Kind == wire.KindAskHeader {
			g.Forge(to, from, wire.WithHeader(wire.KindHeader, v.header), 0)
		} else if g.has(to) && m.Digest == v.digest && m.Kind == wire.KindAskBody {
			g.Forge(to, from, wire.WithPayload(wire.KindBody, &wire.Payload{Header: v.header, Body: v.body}), 0)
		}
	})
}

// withSecret signs an instance with an honest secret, if the cluster has secrets.
func (g gang) withSecret(source wire.MemberID, number uint64, body []byte) value {
	header := wire.Header{Source: source, Number: number}
	var shares [][]byte
	if g.Cluster().Layout() != nil {
		header.Commitment, shares = sharing.Deal(g.Cluster(), g.Key(source), source, number)
	}
	return g.sign(header, body, shares)
}

func (g gang) broadcast(v value, delay time.Duration) {
	for _, to := range g.Correct() {
		g.notify(v, to, delay)
	}
}

// withhold shows its instances to just enough members, helps only some of them
// to deliver, answers no request, and never reveals its secrets.
func withhold(g gang) {
	silent(g)
	for _, source := range g.leaders() {
		for number := range uint64(2) {
			v, helped, correct := g.withSecret(source, g.past(source)+number+1, bodyOf("withheld")), coins(g.World), g.Correct()
			shown := g.Cluster().Quorum() - len(g.members) - g.Random().IntN(4)/3
			toAll, toSome := []wire.Kind{wire.KindEcho, wire.KindWitnessReady, wire.KindFallbackEcho}, []wire.Kind{wire.KindReady, wire.KindValidate, wire.KindFallbackReady}
			if g.Cluster().Rounds == 1 {
				// Here the echoes deliver, and it takes f more of them.
				shown, toAll, toSome = shown+g.Cluster().Faults-g.Random().IntN(2), nil, everyVote
			}
			for i, at := range g.Random().Perm(len(correct)) {
				if i < shown {
					g.notify(v, correct[at], upTo(g.World, 2))
				}
				if g.back(v, correct[at], toAll...); helped[correct[at]] {
					g.back(v, correct[at], toSome...)
				}
			}
		}
	}
}

// badShares commits to shares that lie on no one polynomial.
func badShares(g gang) {
	silent(g)
	for _, source := range g.leaders() {
		v := g.withSecret(source, g.past(source)+1, bodyOf("bad shares"))
		if v.shares != nil {
			values, spoiled := make([][]byte, len(v.shares)), coins(g.World)
			spoilAll := g.Random().IntN(2) == 0
			for member, share := range v.shares {
				if values[member] = share[:sha256.Size]; spoilAll || spoiled[member] {
					noise := sha256.Sum256(share)
					values[member] = noise[:]
				}
			}
			v.header.Commitment.Root, v.shares = sharing.Commit(values)
			v = g.sign(*v.header, v.body, v.shares)
		}
		g.broadcast(v, 0)
	}
}

// flood sends secrets as fast as it can, and votes for instances and digests
// that do not exist.
func flood(g gang) {
	silent(g)
	random, size := g.Random(), g.Cluster().Size()
	for _, from := range g.leaders() {
		for number := range uint64(6) {
			g.broadcast(g.withSecret(from, number+1, nil), 0)
		}
		victim := wire.MemberID(random.IntN(size))
		for i := range 400 {
			vote := wire.Message{
				Kind: wire.KindEcho + wire.Kind(random.IntN(7)), Source: wire.MemberID(random.IntN(size)),
				Number: 1 + random.Uint64N(1<<random.IntN(12)<<(i%2*40)), Digest: wire.Digest{byte(i)},
			}
			g.Forge(from, victim, vote, upTo(g.World, 20))
		}
	}
}

// falseEvidence publishes forged evidence against the first correct source that
// it hears. Each forgery fails a different check.
func falseEvidence(g gang) {
	silent(g)
	published := false
	g.Overhear(func(from, to wire.MemberID, m wire.Message) {
		if published || m.Kind != wire.KindNotify || g.Faulty(from) || !g.has(to) {
			return
		}
		published = true
		altered, invented := *m.Header, *m.Header
		altered.BodyHash[0]++
		invented.Commitment = new(wire.Commitment)
		own := g.sign(wire.Header{Source: to, Number: m.Number}, nil, nil).header
		shares := make([]sharing.Share, g.Cluster().Faults+1)
		for i := range shares {
			shares[i] = sharing.Share{Holder: wire.MemberID(i), Data: make([]byte, sharing.Size(g.Cluster().Size()))}
		}
		for i, forgery := range []evidence.Evidence{
			evidence.OfEquivocation(m.Header, &altered), evidence.OfEquivocation(m.Header, m.Header), evidence.OfEquivocation(m.Header, own),
			evidence.OfBadShares(m.Header, shares), evidence.OfBadShares(&invented, shares),
		} {
			note := beacon.EvidenceNote(forgery)
			g.broadcast(g.sign(wire.Header{Source: to, Number: uint64(i + 1)}, bodyOf("accusation", note), nil), 0)
		}
	})
}
