package demo

import (
	"slices"
	"sync"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/localnet"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

// Traffic is what the members sent, beside what Bracha's protocol would have
// sent for the same instances.
type Traffic struct {
	Instances          uint64
	Votes, BrachaVotes uint64
	Bytes, BrachaBytes uint64
	// Witnesses lists, for each source, who was seen to validate its first instance.
	Witnesses [][]int
	// Served counts the members that validated any instance.
	Served int
}

// observer watches what the running members say to each other.
type observer struct {
	running   int
	recovered localnet.Recoveries

	mutex                sync.Mutex
	instances, votes     uint64
	voteBytes            uint64
	bytesOfOneVoteInEach uint64
	witnesses            [][]int
	served               map[int]bool
}

func newObserver(running int) *observer {
	return &observer{running: running, witnesses: make([][]int, running), served: make(map[int]bool)}
}

func (o *observer) attach(member int, options *node.Options) {
	options.Intercept = func(to int, m wire.Message) bool {
		if m.Kind.IsVote() && to < o.running {
			o.sawVote(member, m)
		}
		return true
	}
	options.OnDeliver = func(d engine.Delivery) {
		o.recovered.Note(d)
		if member == 0 {
			o.sawInstance(d)
		}
	}
}

func (o *observer) sawVote(from int, m wire.Message) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	o.votes++
	o.voteBytes += uint64(m.Size())
	if m.Kind != wire.KindValidate {
		return
	}
	o.served[from] = true
	if m.Number == 1 && int(m.Source) < o.running && !slices.Contains(o.witnesses[m.Source], from) {
		o.witnesses[m.Source] = append(o.witnesses[m.Source], from)
	}
}

func (o *observer) sawInstance(d engine.Delivery) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	o.instances++
	vote := wire.Message{Kind: wire.KindFallbackEcho, Source: d.Source, Number: d.Number}
	o.bytesOfOneVoteInEach += uint64(vote.Size())
}

// traffic sums up, given the bytes that the links carried. Under Bracha's
// protocol the bodies would be the same, and each member would send each other
// member two votes an instance.
func (o *observer) traffic(bytes uint64) Traffic {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	votesEach := uint64(2 * o.running * (o.running - 1))
	traffic := Traffic{
		Instances: o.instances, Votes: o.votes, BrachaVotes: votesEach * o.instances,
		Bytes: bytes, BrachaBytes: bytes - min(bytes, o.voteBytes) + votesEach*o.bytesOfOneVoteInEach,
		Served: len(o.served),
	}
	for _, witnesses := range o.witnesses {
		traffic.Witnesses = append(traffic.Witnesses, slices.Sorted(slices.Values(witnesses)))
	}
	return traffic
}
