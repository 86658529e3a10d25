package cluster

import (
	"sync"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// maxSuccessors bounds the next epochs that one remembers. When full, it starts anew.
const maxSuccessors = 64

// successors remembers the epochs that changes lead to.
type successors struct {
	mutex sync.Mutex
	known map[succession]*Cluster
}

// succession is all that the next epoch depends on, besides this one.
type succession struct {
	change, previous, decision [32]byte
	epoch                      wire.Epoch
}

// Remember has c, and each epoch that follows from it, work out a next epoch once and
// check a signature or a proof once. It is for simulated members that share c, and
// comes before any use.
func (c *Cluster) Remember() {
	c.successors = &successors{known: map[succession]*Cluster{}}
	c.keyring.Remember()
}

// next takes a lineage with its Epoch, Previous and Decision.
func (c *Cluster) next(ch Change, lineage Lineage) (*Cluster, error) {
	s := c.successors
	if s == nil {
		return c.derive(ch, lineage)
	}
	key := succession{ch.Hash(), lineage.Previous, lineage.Decision, lineage.Epoch}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if next := s.known[key]; next != nil {
		return next, nil
	}
	next, err := c.derive(ch, lineage)
	if err != nil {
		return nil, err
	}
	if len(s.known) >= maxSuccessors {
		clear(s.known)
	}
	s.known[key] = next
	return next, nil
}
