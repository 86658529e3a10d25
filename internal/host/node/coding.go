package node

import (
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
)

// coding is the member's choice, given where its peers are.
func (n *Node) coding() engine.Coding {
	c := n.options.Cluster
	for _, id := range c.Roll() {
		if address, err := cluster.ParseAddress(c.Members[id].Address); err != nil || !address.Loopback() {
			return n.options.Coding
		}
	}
	return n.options.Coding.WithoutLinks()
}
