package closing

import (
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

type ballot struct {
	round uint32
	next  [32]byte
}

// poll counts one kind of vote. It keeps each member's first vote of its latest
// round, so nobody can make it grow.
type poll struct {
	needed int
	latest []*Vote
	counts map[ballot]int
	// carried is the last ballot to have had a quorum, which was carriedBy.
	carried   *ballot
	carriedBy []cluster.Signature
}

func newPoll(c *cluster.Cluster) poll {
	return poll{needed: c.Quorum(), latest: make([]*Vote, c.Slots()), counts: make(map[ballot]int)}
}

func (v *Vote) ballot() ballot { return ballot{v.Round, v.Next} }

// cast reports whether a member has voted in this round, or a later one.
func (p *poll) cast(member wire.MemberID, round uint32) bool {
	return p.latest[member] != nil && p.latest[member].Round >= round
}

func (p *poll) add(from wire.MemberID, v *Vote) {
	if p.cast(from, v.Round) {
		return
	}
	if last := p.latest[from]; last != nil {
		if p.counts[last.ballot()]--; p.counts[last.ballot()] == 0 {
			delete(p.counts, last.ballot())
		}
	}
	b := v.ballot()
	p.latest[from] = v
	if p.counts[b]++; p.counts[b] != p.needed {
		return
	}
	p.carried, p.carriedBy = &b, nil
	for member, vote := range p.latest {
		if vote != nil && vote.ballot() == b {
			p.carriedBy = append(p.carriedBy, cluster.Signature{Member: wire.MemberID(member), Signature: vote.Signature})
		}
	}
}

// quorum returns the signatures that have carried a ballot, or nil.
func (p *poll) quorum(b ballot) []cluster.Signature {
	if p.carried == nil || *p.carried != b {
		return nil
	}
	return p.carriedBy
}
