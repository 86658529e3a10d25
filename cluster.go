package witnesscast

import (
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

// Cluster is what all members agree on in one epoch: who they are, and their
// parameters. It holds no secret, never changes, and is safe for concurrent use.
type Cluster struct {
	inner *cluster.Cluster
	// chain, if it came from a node, has the certificate for its file.
	chain *cluster.Chain
}

// LoadCluster reads and checks a cluster file.
func LoadCluster(path string) (*Cluster, error) { return publicCluster(clusterfile.Load(path)) }

func publicCluster(inner *cluster.Cluster, err error) (*Cluster, error) {
	if err != nil {
		return nil, err
	}
	return &Cluster{inner: inner}, nil
}

// ID is a hash of everything in the first cluster file but the members' addresses,
// and stays the same in all epochs. Put it into whatever an application signs, so that no other cluster takes it.
func (c *Cluster) ID() [32]byte { return c.inner.ID() }

// Version is that of the founding file, in every epoch. Under version 1 a member may
// run any release, so an application must not change a rule that all members apply.
func (c *Cluster) Version() int { return c.inner.Version }

// Members lists the present members' names, in the order of the cluster file.
func (c *Cluster) Members() []string {
	names := make([]string, c.inner.Size())
	for i, member := range c.inner.Roll() {
		names[i] = c.inner.Members[member].Name
	}
	return names
}

// Faults is how many members may fail or lie without harm.
func (c *Cluster) Faults() int { return c.inner.Faults }

// Protocol is "wbb" or "bracha".
func (c *Cluster) Protocol() string { return string(c.inner.Protocol) }

// Rounds is how many rounds of votes an instance takes: 1 or 2.
func (c *Cluster) Rounds() int { return c.inner.Rounds }

// MaxMessageBytes is the limit on a message's Data.
func (c *Cluster) MaxMessageBytes() int { return c.inner.MaxMessageBytes }

// Genesis returns a copy of the application's opening state, which may be empty.
func (c *Cluster) Genesis() []byte { return slices.Clone(c.inner.Genesis) }

// Verify reports whether signature is what [Node.Sign] gave, on the named member
// of this cluster, for the same purpose and data. It takes only the key that the
// member has in this epoch, and needs no network.
func (c *Cluster) Verify(member, purpose string, data, signature []byte) bool {
	index, found := c.inner.Index(member)
	return found && len(signature) == len(identity.Signature{}) &&
		c.inner.Keyring().Verify(index, node.AppDomain+purpose, data, identity.Signature(signature))
}
