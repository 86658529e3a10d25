package beacon

import (
	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
)

// Switch enters the chain's latest epoch, once the whole cut is delivered. unsent
// holds the notes of this member's instances that the cut has dropped.
func (b *Beacon) Switch(chain *cluster.Chain, unsent [][]byte) {
	b.Chain, b.Cluster, b.debts = chain, chain.Latest(), nil
	b.convicts = append(b.convicts, make(bitset.Set, bitset.Words(b.Cluster.Slots())-len(b.convicts))...)
}
