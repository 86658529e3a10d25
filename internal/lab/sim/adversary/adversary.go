// Package adversary holds the simulator's attacks. Each is a small plug-in that
// acts for some of the faulty members, so any of them can be mixed.
package adversary

import (
	"maps"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/lab/sim"
)

// gang is the faulty members that one attack acts for.
type gang struct {
	*sim.World
	members []wire.MemberID
}

// attacks need nothing but their gang, and stay within the cluster's assumptions.
var attacks = map[string]func(gang){
	"silent":         silent,
	"equivocate":     equivocate,
	"withhold":       withhold,
	"flood":          flood,
	"bad-shares":     badShares,
	"selective":      selective,
	"lie":            lie,
	"false-evidence": falseEvidence,
	"timeouts":       func(g gang) { forceTimeouts(g.World) },
}

var others = map[string]sim.Adversary{"none": nil, "chaos": Chaos, "adaptive": adaptive, "capture": capture}

// Names lists every adversary.
func Names() []string {
	names := slices.AppendSeq(slices.Collect(maps.Keys(attacks)), maps.Keys(others))
	names = slices.AppendSeq(names, maps.Keys(closingAttacks))
	names = slices.AppendSeq(names, maps.Keys(pieceAttacks))
	return slices.Sorted(slices.Values(slices.AppendSeq(names, maps.Keys(sieges))))
}

// Named returns an adversary, which is nil for "none". One that lasts needs Prepare too.
func Named(name string) (_ sim.Adversary, known bool) {
	if siege, known := sieges[name]; known {
		return func(w *sim.World) { siege.attack(recruit(w, w.Cluster().Faults)) }, true
	}
	attack, known := attacks[name]
	if !known {
		attack, known = pieceAttacks[name]
	}
	if known {
		return func(w *sim.World) { attack(recruit(w, w.Cluster().Faults)) }, true
	}
	if attack, known := closingAttacks[name]; known {
		return func(w *sim.World) { recruit(w, w.Cluster().Faults); attack(w) }, true
	}
	adversary, known := others[name]
	return adversary, known
}

// recruit corrupts count more members, at random.
func recruit(w *sim.World, count int) gang {
	correct := w.Correct()
	w.Random().Shuffle(len(correct), func(i, j int) { correct[i], correct[j] = correct[j], correct[i] })
	return corrupt(w, correct[:count])
}

func corrupt(w *sim.World, members []wire.MemberID) gang {
	for _, member := range members {
		w.Corrupt(member)
	}
	return gang{w, members}
}

func (g gang) has(member wire.MemberID) bool { return slices.Contains(g.members, member) }

// leaders are the few members that act as sources, so that a large gang's own
// broadcasts do not swamp the run.
func (g gang) leaders() []wire.MemberID { return g.members[:min(len(g.members), 2)] }

// past is how many of a source's instances the earlier epochs hold.
func (g gang) past(source wire.MemberID) uint64 {
	if epoch := g.Cluster().Epoch; epoch > 0 {
		return g.Chain().Ending(epoch - 1).Cut.Length(source)
	}
	return 0
}

// upTo is a random time, of up to so many message delays.
func upTo(w *sim.World, delays int64) time.Duration {
	return time.Duration(w.Random().Int64N(delays * int64(w.Config().Network.Latency+w.Config().DiskDelay)))
}

// coins flips one for each member, with a bias of its own.
func coins(w *sim.World) []bool {
	heads, bias := make([]bool, w.Slots()), w.Random().Float64()
	for member := range heads {
		heads[member] = w.Random().Float64() < bias
	}
	return heads
}

// value is something that a faulty source has signed.
type value struct {
	header *wire.Header
	digest wire.Digest
	body   []byte
	shares [][]byte // by member, if it has a secret
}

func (g gang) sign(header wire.Header, body []byte, shares [][]byte) value {
	signed, digest := engine.Sign(g.Cluster(), g.Key(header.Source), header, body)
	return value{header: signed, digest: digest, body: body, shares: shares}
}

func bodyOf(text string, notes ...[]byte) []byte {
	var batch wire.Batch
	batch.Add("", []byte(text))
	return batch.Body(notes)
}

func (g gang) notify(v value, to wire.MemberID, delay time.Duration) {
	payload := &wire.Payload{Header: v.header, Body: v.body}
	if v.shares != nil {
		payload.Share = v.shares[to]
	}
	g.Forge(v.header.Source, to, wire.WithPayload(wire.KindNotify, payload), delay)
}

// back has the whole gang tell a member these things of v, whether true or not.
func (g gang) back(v value, to wire.MemberID, kinds ...wire.Kind) {
	for _, from := range g.members {
		for _, kind := range kinds {
			m := wire.Message{Kind: kind, Source: v.header.Source, Number: v.header.Number, Digest: v.digest}
			if kind.HasHeader() {
				m = wire.WithHeader(kind, v.header)
			}
			g.Forge(from, to, m, upTo(g.World, 4))
		}
	}
}

var everyVote = []wire.Kind{
	wire.KindEcho, wire.KindWitnessReady, wire.KindReady, wire.KindValidate, wire.KindFallbackEcho, wire.KindFallbackReady,
}

func silent(g gang) {
	for _, member := range g.members {
		g.Silence(member)
	}
}
