package localnet

import (
	"context"
	"errors"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/host/home"
)

// candidate is a key that waits for a change to bring it in.
type candidate struct {
	key  *identity.PrivateKey
	port *Port
}

// Card makes a key and reserves a port, for a change to add or replace a member with.
func (n *Net) Card(name string) (cluster.Card, error) {
	port, err := n.newPort()
	if err != nil {
		return cluster.Card{}, err
	}
	key := home.GenerateKey()
	n.candidates[key.Public()] = candidate{key, port}
	return cluster.Card{Name: name, Address: port.Address(), Key: key.Public()}, nil
}

// Sign signs a change with the keys of a quorum.
func (n *Net) Sign(change *cluster.Change) (err error) {
	for _, member := range n.Cluster.Roll()[:n.Cluster.Quorum()] {
		err = errors.Join(err, change.Sign(n.Cluster, n.Keys[member]))
	}
	return err
}

// Apply has a member apply a signed change, and then calls Adopt.
func (n *Net) Apply(ctx context.Context, via int, change cluster.Change) error {
	next, err := n.nodes[via].Change(ctx, change)
	if err != nil {
		return err
	}
	return n.Adopt(next)
}

// Adopt makes a later epoch the Net's Cluster. Each new key gets an empty store and
// that epoch's file, and can be started. A node with a replaced key is stopped.
func (n *Net) Adopt(next *cluster.Cluster) error {
	n.Cluster = next
	for member, entry := range next.Members {
		c, isNew := n.candidates[entry.Key]
		if !isNew {
			continue
		}
		delete(n.candidates, entry.Key)
		if member == len(n.nodes) {
			n.nodes, n.Keys, n.seats = append(n.nodes, nil), append(n.Keys, nil), append(n.seats, seat{})
		}
		n.Keys[member], n.seats[member] = c.key, seat{file: next, port: c.port}
		if err := errors.Join(n.Stop(member), n.createStore(member)); err != nil {
			return err
		}
	}
	return nil
}

// Move gives a member that is not running another port, in its own file alone.
func (n *Net) Move(member int) error {
	port, err := n.newPort()
	if err != nil {
		return err
	}
	s := &n.seats[member]
	spec := s.file.Spec
	spec.Members = append([]cluster.Member(nil), spec.Members...)
	spec.Members[member].Address, s.port = port.Address(), port
	s.file, err = cluster.New(spec)
	return err
}
