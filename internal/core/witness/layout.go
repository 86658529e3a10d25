package witness

import (
	"crypto/sha256"
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
)

// Committee is one member's view of an instance's witnesses. It never changes.
type Committee struct {
	W, V bitset.Set
	// Potential lists V in ascending order.
	Potential []uint16
}

// Layout is what a cluster's seed fixes: each instance's lane, and each lane's
// start points. It is safe for concurrent use, so simulated members can share one.
type Layout struct {
	members int
	params  Params
	seed    [32]byte

	mutex sync.Mutex
	// lanes are made on first use.
	lanes []*lane
}

type lane struct {
	// starts holds, for each member, its start point and then its place in a tie.
	starts []uint16
	// recent holds the last few committees, since members' histories differ a little.
	recent [3]drawn
}

type drawn struct {
	view      view
	committee *Committee
}

// NewLayout takes parameters that Validate has passed.
func NewLayout(members int, p Params, seed [32]byte) *Layout {
	return &Layout{members: members, params: p, seed: seed, lanes: make([]*lane, p.Lanes)}
}

func (l *Layout) derive(purpose byte, a, b uint64) [32]byte {
	input := append(append(make([]byte, 0, 80), "witnesscast/1/lanes"...), l.seed[:]...)
	return sha256.Sum256(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(append(input, purpose), a), b))
}

// Lane is the lane of an instance.
func (l *Layout) Lane(source uint16, number uint64) int {
	hash := l.derive('l', uint64(source), number)
	return int(binary.BigEndian.Uint64(hash[:]) % uint64(l.params.Lanes))
}

// History is the history that a lane follows.
func (l *Layout) History(lane int) int { return lane % l.params.Histories }

// Suits reports whether it is the layout for these members and parameters.
func (l *Layout) Suits(members int, p Params) bool { return l.members == members && l.params == p }

// committee returns a lane's committee for one of an oracle's histories.
func (l *Layout) committee(index int, o *Oracle, h *history) *Committee {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.lanes[index] == nil {
		l.lanes[index] = &lane{starts: l.drawStarts(index)}
	}
	lane := l.lanes[index]
	for _, known := range lane.recent {
		if known.committee != nil && known.view == h.view {
			return known.committee
		}
	}
	copy(lane.recent[1:], lane.recent[:])
	lane.recent[0] = drawn{h.view, l.choose(l.rank(lane.starts, o, h))}
	return lane.recent[0].committee
}

func (l *Layout) drawStarts(lane int) []uint16 {
	// ChaCha8's stream is specified, unlike the methods of rand.Rand.
	random, stride := rand.NewChaCha8(l.derive('s', uint64(lane), 0)), l.params.Dims+1
	starts := make([]uint16, l.members*stride)
	for i := range starts {
		bound := uint64(l.params.Side)
		if i%stride == l.params.Dims {
			bound = 1 << 16
		}
		draw, _ := bits.Mul64(random.Uint64(), bound)
		starts[i] = uint16(draw)
	}
	return starts
}

// A rank orders members: by distance from the origin, then by the sum of the
// coordinates' distances, then by the seeded order. Its low bits are the member.
const (
	tieShift      = 12
	sumShift      = tieShift + 16
	distanceShift = sumShift + 20
)

// rank ranks the members of the pool.
func (l *Layout) rank(starts []uint16, o *Oracle, h *history) []uint64 {
	// Each step reshuffles the seeded order. If it stood still, an adversary could
	// corrupt those who win ties, however slow it was.
	state := h.view.founders
	mask, odd := binary.BigEndian.Uint16(state[:]), binary.BigEndian.Uint16(state[2:])|1
	dims, side := l.params.Dims, uint32(l.params.Side)
	ranks, cohort, first := make([]uint64, 0, l.members), 0, 0
	for member := range l.members {
		if member == o.ends[cohort] {
			cohort, first = cohort+1, member
		}
		if o.pool != nil && !o.pool.Has(member) {
			continue
		}
		start := starts[member*(dims+1):][:dims+1]
		var distance, sum uint32
		for dim, offset := range h.cohorts[cohort].Point(member - first) {
			at := uint32(start[dim]) + uint32(offset)
			at = min(at, at-side)
			at = min(at, side-at)
			distance, sum = max(distance, at), sum+at
		}
		ranks = append(ranks, uint64(distance)<<distanceShift|uint64(sum)<<sumShift|uint64((start[dims]^mask)*odd)<<tieShift|uint64(member))
	}
	return ranks
}

func (l *Layout) choose(ranks []uint64) *Committee {
	p, pool := l.params, max(len(ranks), 1)
	near, inW := l.nearest(ranks), p.W
	if p.Rule == Radius {
		near = sortedWithin(ranks, Reach(p.V, pool, p.Dims, p.Side))
		inW = len(sortedWithin(near, Reach(p.W, pool, p.Dims, p.Side)))
	}
	c := &Committee{W: bitset.New(l.members), V: bitset.New(l.members), Potential: make([]uint16, len(near))}
	for i, rank := range near {
		member := int(rank & (1<<tieShift - 1))
		c.Potential[i] = uint16(member)
		c.V.Add(member)
		if i < inW {
			c.W.Add(member)
		}
	}
	slices.Sort(c.Potential)
	return c
}

// nearest returns the V lowest ranks. It sorts only a neighbourhood that holds them.
func (l *Layout) nearest(ranks []uint64) []uint64 {
	wanted := min(l.params.V, len(ranks))
	for size := wanted + wanted/2; ; size *= 2 {
		if near := sortedWithin(ranks, Reach(size, max(len(ranks), 1), l.params.Dims, l.params.Side)); len(near) >= wanted {
			return near[:wanted]
		}
	}
}

func sortedWithin(ranks []uint64, radius int) (near []uint64) {
	for _, rank := range ranks {
		if int(rank>>distanceShift) <= radius {
			near = append(near, rank)
		}
	}
	slices.Sort(near)
	return near
}
