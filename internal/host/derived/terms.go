package derived

import (
	"context"
	"slices"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

// Terms are an epoch's names, keys and limit, as an application needs them that
// checks what was signed long ago. Those who have left stay in them, with their keys.
type Terms struct {
	// Epoch may be earlier than the cluster's.
	Epoch   uint32
	cluster *cluster.Cluster
}

// TermsOf gives a cluster's own terms.
func TermsOf(c *witnesscast.Cluster) Terms { return Terms{c.Epoch(), node.ClusterOf(c)} }

// TermsAt gives the terms of an epoch that a node knows, or of the node's own if it
// has yet to trace that one. Checkpoints change no terms, so it looks past them.
func TermsAt(n *witnesscast.Node, epoch uint32) Terms {
	if c := ClusterAround(n, epoch); c != nil {
		return TermsOf(c)
	}
	return TermsOf(n.Cluster())
}

// ClusterAround is the first epoch with the members, keys and parameters of a given one,
// which no node prunes. It is nil if the node has yet to trace that.
func ClusterAround(n *witnesscast.Node, epoch uint32) *witnesscast.Cluster {
	chain := node.Of(n).Chain()
	if chain == nil || chain.Around(epoch) == nil {
		return nil
	}
	return n.ClusterAt(chain.BaseOf(epoch).Epoch)
}

// Retains reports whether an epoch bounds its log.
func Retains(c *witnesscast.Cluster) bool {
	age, bytes := c.Retention()
	return age > 0 || bytes > 0
}

// LogEpoch is the epoch that a node's log is in, which a newcomer's Cluster is ahead of.
func LogEpoch(n *witnesscast.Node) uint32 {
	if current := node.Of(n).Membership().Current; current != nil {
		return current.Epoch
	}
	return 0
}

// Earlier is an earlier epoch's terms, as far as these tell them. Their limit may be
// too high, and they lack the keys that were replaced since.
func (t Terms) Earlier(epoch uint32) Terms { return Terms{epoch, t.cluster} }

// Members lists all who had joined by the epoch.
func (t Terms) Members() (names []string) {
	for _, member := range t.cluster.Members {
		if member.Joined <= t.Epoch {
			names = append(names, member.Name)
		}
	}
	return names
}

// HasLeft reports whether the member with a place in Members had left by the epoch.
func (t Terms) HasLeft(member int) bool {
	members := t.cluster.Members
	return member < len(members) && members[member].Left != 0 && members[member].Left <= t.Epoch
}

// Version is that of the cluster file at the founding.
func (t Terms) Version() int { return t.cluster.Version }

// MaxMessageBytes never falls from one epoch to the next.
func (t Terms) MaxMessageBytes() int { return t.cluster.MessageCeiling() }

// Verify is like Cluster.Verify, and takes the last key of a member that has left.
func (t Terms) Verify(member, purpose string, data, signature []byte) bool {
	index, found := t.cluster.Index(member)
	if !found || t.cluster.Members[index].Keyed > t.Epoch {
		return false
	}
	if entry := t.cluster.Members[index]; entry.Left != 0 {
		return t.signedBy(entry.Key, purpose, data, signature)
	}
	return t.cluster.Keyring().Verify(index, node.AppDomain+purpose, data, identity.Signature(signature))
}

// VerifyEver also takes replaced keys. A cluster file does not say whose each of
// those was, so any of them will do for a member that has had one.
func (t Terms) VerifyEver(member, purpose string, data, signature []byte) bool {
	if t.Verify(member, purpose, data, signature) {
		return true
	}
	index, found := t.cluster.Index(member)
	return found && t.cluster.Members[index].Keyed > t.cluster.Members[index].Joined &&
		slices.ContainsFunc(t.cluster.Retired, func(key identity.PublicKey) bool { return t.signedBy(key, purpose, data, signature) })
}

func (t Terms) signedBy(key identity.PublicKey, purpose string, data, signature []byte) bool {
	return identity.NewKeyring(t.cluster.ID(), []identity.PublicKey{key}).Verify(0, node.AppDomain+purpose, data, identity.Signature(signature))
}

// Broadcast sends a message within the Terms' limit, which a change that lowers the
// cluster's does not bind: what was signed for the old one must still get out.
func Broadcast(ctx context.Context, n *witnesscast.Node, topic string, data []byte) error {
	pending, err := node.Of(n).SubmitOwed(ctx, topic, data)
	if err == nil {
		_, err = pending.Wait(ctx)
	}
	return err
}

// AwaitSwitch gives a change that is under way a moment to end.
func AwaitSwitch(ctx context.Context, n *witnesscast.Node) {
	inner := node.Of(n)
	ask := func(context.Context) (node.Status, error) { return inner.Status(), nil }
	_, _ = Patiently(ctx, ask, func(s node.Status) bool { return s.Closing == "" && s.Cluster.Epoch >= s.LatestEpoch })
}

// NameOf names the member with a place in the Members of any epoch that a node knows.
func NameOf(n *witnesscast.Node, member int) string { return node.Of(n).NameOf(member) }
