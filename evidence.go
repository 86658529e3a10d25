package witnesscast

import (
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/evidence"
)

// Evidence proves that a member has cheated.
type Evidence struct {
	Member string
	// Kind says how it cheated.
	Kind string
	// Data is the proof, which [Cluster.CheckEvidence] and `wcast evidence verify` check
	// offline. It is against a key, which the member may have replaced since.
	Data []byte
}

// Evidence returns the proof against each member that this node has convicted.
// Unless the node was Ready just before, the cluster may have convicted more.
func (n *Node) Evidence() ([]Evidence, error) {
	stored, dossiers, err := n.inner.Evidence()
	if err != nil {
		return nil, err
	}
	all := make([]Evidence, len(stored))
	for i, e := range stored {
		all[i] = Evidence{Member: n.nameOf(int(e.Accused)), Kind: e.Kind.String(), Data: dossiers[i]}
	}
	return all, nil
}

// CheckEvidence says whom the Data of an [Evidence] convicts, and needs no network.
// replaced says that the member has had a new, clean key since.
func (c *Cluster) CheckEvidence(data []byte) (_ Evidence, replaced bool, _ error) {
	e, err := evidence.DecodeSaved(data)
	if err == nil {
		replaced, err = e.Verify(c.inner)
	}
	if err != nil {
		return Evidence{}, false, fmt.Errorf("the evidence proves nothing: %w", err)
	}
	return Evidence{Member: c.inner.Members[e.Accused].Name, Kind: e.Kind.String(), Data: data}, replaced, nil
}
