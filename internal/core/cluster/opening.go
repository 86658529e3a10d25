package cluster

import "github.com/witnesscast/witnesscast/internal/core/wire"

// An opening shows how an epoch began: it is the epoch before, and the certificate that
// ended that. It travels with a cluster file, since whoever wrote the file may be the
// only one to have seen the certificate, and those who start from it vote for no other.

// Opening is nil if c came without one. It is part of no ID, and is not checked.
func (c *Cluster) Opening() []byte { return c.opening }

// WithOpening is c with an opening.
func (c *Cluster) WithOpening(opening []byte) *Cluster {
	opened := *c
	opened.opening = opening
	return &opened
}

// Certified is c, which is one of the chain's epochs, with its opening if a change began
// it. A checkpoint needs none, as a member that has not seen it starts from its store.
func (ch *Chain) Certified(c *Cluster) *Cluster {
	if ch == nil || c.Epoch == 0 || c.BaseID() != c.epochID || ch.Ending(c.Epoch-1) == nil {
		return c
	}
	return c.WithOpening(ch.AppendWayBack(nil, c.Epoch-1))
}

// AppendWayBack adds an epoch and the certificate that ends it. Where either is pruned,
// the base stands for the epoch, and the certificate may be missing.
func (ch *Chain) AppendWayBack(dst []byte, epoch wire.Epoch) []byte {
	ended, cert := ch.At(epoch), ch.Ending(epoch)
	if ended == nil || cert == nil {
		ended = ch.BaseOf(epoch)
	}
	if dst = wire.AppendBytes(dst, ended.Append(nil)); cert != nil {
		dst = cert.Append(dst)
	}
	return dst
}
