package cluster

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
)

// Handover is a certificate in the form for outsiders. It holds the epoch that it
// begins, so its checker need not know how a change is applied, and of the cut it
// holds only the hash.
type Handover struct {
	// State and Change are what the epoch's ID and the change's hash are made from.
	State, Change []byte
	Cut           [32]byte
	Round         uint32
	Commits       []Signature
}

// Handover gives the certificate that begins next.
func (cert *Certificate) Handover(next *Cluster) Handover {
	return Handover{
		State: next.appendState(nil), Change: cert.Change.appendUnsigned(nil),
		Cut: sha256.Sum256(cert.Cut.append(nil)), Round: cert.Round, Commits: cert.Commits,
	}
}

// Accept is Follow for the handover of a change. Its base shows that only checkpoints
// lie between c and that change, so c's quorum is the one that had the say.
func (c *Cluster) Accept(h Handover) (*Cluster, error) {
	if base := c.BaseID(); !bytes.HasPrefix(h.Change, append([]byte{encodingVersion}, base[:]...)) {
		return nil, fmt.Errorf("%w: it does not follow from epoch %d", ErrOutdated, c.Epoch)
	}
	if err := c.CheckQuorum(CommitDomain, Ballot(h.Round, epochIDOf(c.genesisHash, h.State)), h.Commits); err != nil {
		return nil, err
	}
	next, err := c.DecodeOther(slices.Concat([]byte{encodingVersion}, h.State))
	if err != nil {
		return nil, err
	}
	if next.Epoch <= c.Epoch || next.Decision != decisionHash(sha256.Sum256(slices.Concat([]byte(changeTag), h.Change)), h.Cut) {
		return nil, errors.New("its epoch does not come of its change and its cut")
	}
	return next, nil
}
