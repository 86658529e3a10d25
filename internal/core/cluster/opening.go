package cluster

import (
	"errors"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// ErrForged says that an epoch names a true past, which leads to another one.
var ErrForged = errors.New("its members or parameters are not those that were agreed")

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

// DecodeOpening returns the two parts of c's opening, for Trace.
func (c *Cluster) DecodeOpening() (before []byte, _ *Certificate, _ error) {
	d := wire.NewDecoder(c.opening)
	before = d.Bytes(len(c.opening))
	cert, err := DecodeCertificate(d.Rest())
	return before, cert, err
}

// Trace checks the certificate that began c, and returns the epoch that it ended, or
// that one's base. Only ErrForged is c's own fault, since c fixes both by their hashes.
func (c *Cluster) Trace(encoded []byte, cert *Certificate) (*Cluster, error) {
	before, err := c.DecodeOther(encoded)
	if err != nil {
		return nil, err
	}
	base := cert.Change.Base
	if cert.Change.Checkpoint {
		base = c.Base
	}
	if (before.epochID != c.Previous && before.epochID != base) || cert.Ends+1 != c.Epoch || cert.EndsID != c.Previous || cert.Hash() != c.Decision {
		return nil, errors.New("it does not lead to the epoch that is known")
	}
	begun, err := before.Follow(cert)
	if err != nil {
		return nil, err
	}
	if begun.epochID != c.epochID {
		return nil, ErrForged
	}
	return before, nil
}

// CheckOpening returns the certificate in c's opening, if Trace accepts it.
func (c *Cluster) CheckOpening() (*Certificate, error) {
	before, cert, err := c.DecodeOpening()
	if err == nil {
		_, err = c.Trace(before, cert)
	}
	return cert, err
}

// BegunByChange reports whether c is an epoch whose file is given an opening.
func (c *Cluster) BegunByChange() bool { return c.Epoch > 0 && c.BaseID() == c.epochID }

// LeadsTo checks another's word that a change to c has begun next. Without the
// certificate in next's opening, its cut and so its ID may still be made up.
func (c *Cluster) LeadsTo(ch Change, next *Cluster) (fits, certified bool) {
	expected, err := c.next(ch, Lineage{Epoch: next.Epoch, Previous: next.Previous, Decision: next.Decision})
	if err != nil || next.Epoch <= c.Epoch || expected.epochID != next.epochID {
		return false, false
	}
	cert, err := next.CheckOpening()
	if err == nil && cert.Change.Hash() != ch.Hash() {
		return false, false // another change has led to the same members and parameters
	}
	// Trace goes by the keys that next names, and only c's are trusted.
	return true, err == nil && c.CheckQuorum(CommitDomain, Ballot(cert.Round, next.epochID), cert.Commits) == nil
}

// Certified is c, which is one of the chain's epochs, with its opening if a change began
// it. A checkpoint needs none, as a member that has not seen it starts from its store.
func (ch *Chain) Certified(c *Cluster) *Cluster {
	if ch == nil || !c.BegunByChange() || ch.Ending(c.Epoch-1) == nil {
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
