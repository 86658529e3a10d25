package sampled

import (
	"cmp"
	"crypto/sha256"
	"math/rand/v2"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Samples is who listens to whom in a whole cluster. It is drawn once, from the
// cluster's seed, which spares the subscription messages. All members share it.
type Samples struct {
	params  Params
	members []neighbourhood
}

type neighbourhood struct {
	gossip []wire.MemberID
	// heard lists the members that this one has drawn, ascending.
	heard []draws
	// echoTo and readyTo list the members that have drawn this one.
	echoTo, readyTo []wire.MemberID
}

// draws is how often a member was drawn into each of another's samples.
type draws struct {
	member               wire.MemberID
	echo, ready, deliver uint8
}

// Draw draws every member's samples.
func Draw(members int, params Params, seed [32]byte) *Samples {
	random := rand.New(rand.NewChaCha8(sha256.Sum256(append([]byte("witnesscast/1/samples"), seed[:]...))))
	s := &Samples{params: params, members: make([]neighbourhood, members)}
	for self := range wire.MemberID(members) {
		s.drawGossip(random, self)
		s.drawListeners(random, self)
	}
	for i := range s.members {
		slices.Sort(s.members[i].gossip)
		s.members[i].gossip = slices.Compact(s.members[i].gossip)
	}
	return s
}

// drawGossip links a member, both ways, to a Poisson number of distinct peers.
func (s *Samples) drawGossip(random *rand.Rand, self wire.MemberID) {
	count := 0
	for sum := random.ExpFloat64(); sum < float64(s.params.Size); sum += random.ExpFloat64() {
		count++
	}
	others := len(s.members) - 1
	for _, offset := range random.Perm(others)[:min(max(count, 1), others)] {
		peer := wire.MemberID((int(self) + 1 + offset) % len(s.members))
		s.members[self].gossip = append(s.members[self].gossip, peer)
		s.members[peer].gossip = append(s.members[peer].gossip, self)
	}
}

// drawListeners draws a member's three samples, with replacement.
func (s *Samples) drawListeners(random *rand.Rand, self wire.MemberID) {
	counts := make([]draws, len(s.members))
	for range s.params.Size {
		counts[random.IntN(len(counts))].echo++
		counts[random.IntN(len(counts))].ready++
		counts[random.IntN(len(counts))].deliver++
	}
	for member, d := range counts {
		drawn := &s.members[member]
		if d.echo > 0 {
			drawn.echoTo = append(drawn.echoTo, self)
		}
		if d.ready+d.deliver > 0 {
			drawn.readyTo = append(drawn.readyTo, self)
		}
		if d != (draws{}) {
			d.member = wire.MemberID(member)
			s.members[self].heard = append(s.members[self].heard, d)
		}
	}
}

// find returns a member's place in heard, if it was drawn.
func (n *neighbourhood) find(member wire.MemberID) (int, bool) {
	return slices.BinarySearchFunc(n.heard, member, func(d draws, member wire.MemberID) int { return cmp.Compare(d.member, member) })
}
