package cluster

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// CommitDomain is the tag under which members sign a certificate's Ballot.
const CommitDomain = "commit"

// Ending is where one source's stream stands at the end of an epoch.
type Ending struct {
	// Length counts its instances since the founding, and Firm those of them that
	// f+1 members had in their logs when they sealed.
	Length, Firm uint64
	// Hash is the running hash of their digests.
	Hash wire.Digest
}

// Cut has an Ending for each member number.
type Cut []Ending

// Length is 0 for a source that had not joined yet.
func (c Cut) Length(source wire.MemberID) uint64 {
	if int(source) >= len(c) {
		return 0
	}
	return c[source].Length
}

func (c Cut) append(dst []byte) []byte {
	dst = appendNumbers(dst, uint64(len(c)))
	for _, ending := range c {
		dst = append(appendNumbers(dst, ending.Length, ending.Firm), ending.Hash[:]...)
	}
	return dst
}

// Decision is how an epoch ends.
type Decision struct {
	Ends   wire.Epoch
	EndsID [32]byte
	Change Change
	Cut    Cut
}

// Hash leaves out the change's signatures, of which there are many valid sets.
func (d *Decision) Hash() [32]byte {
	return decisionHash(d.Change.Hash(), sha256.Sum256(d.Cut.append(nil)))
}

func decisionHash(change, cut [32]byte) [32]byte {
	return sha256.Sum256(slices.Concat([]byte("witnesscast/2/decision"), change[:], cut[:]))
}

// Append adds the decision's encoding to dst.
func (d *Decision) Append(dst []byte) []byte {
	dst = append(appendNumbers(append(dst, encodingVersion), uint64(d.Ends)), d.EndsID[:]...)
	return d.Cut.append(d.Change.Append(dst))
}

// ReadDecision reads what Decision.Append wrote.
func ReadDecision(d *wire.Decoder) (decision Decision) {
	readVersion(d)
	decision.Ends = d.Epoch()
	d.Fill(decision.EndsID[:])
	decision.Change = ReadChange(d)
	decision.Cut = make(Cut, d.Length(wire.MaxMembers, len(wire.Digest{})))
	for i := range decision.Cut {
		ending := &decision.Cut[i]
		ending.Length, ending.Firm = d.Uvarint(), d.Uvarint()
		d.Fill(ending.Hash[:])
	}
	return decision
}

// After is the epoch that a decision begins. The decision ends c, or a later epoch
// that only checkpoints have led to. It does not look at signatures.
func (c *Cluster) After(d *Decision) (*Cluster, error) {
	switch {
	case d.Ends < c.Epoch || d.Ends == math.MaxUint32 || (d.Ends == c.Epoch && d.EndsID != c.epochID):
		return nil, fmt.Errorf("%w: it ends epoch %d, %x, and this is epoch %d, %x", ErrOutdated, d.Ends, d.EndsID[:8], c.Epoch, c.epochID[:8])
	case len(d.Cut) != c.Slots():
		return nil, errors.New("its cut is not of these members")
	}
	return c.next(d.Change, Lineage{Epoch: d.Ends + 1, Previous: d.EndsID, Decision: d.Hash()})
}

// Certificate shows that a quorum of an epoch has agreed on its end.
type Certificate struct {
	Decision
	// Commits are on the Ballot of Round and the next epoch's ID.
	Round   uint32
	Commits []Signature
}

// Ballot is what members sign, to vote in one round for the next epoch.
func Ballot(round uint32, next [32]byte) []byte { return binary.BigEndian.AppendUint32(next[:], round) }

// Follow checks a certificate by c's keys, and returns the epoch that it begins.
// Checkpoints between c and the certificate may be left out: they keep the keys.
func (c *Cluster) Follow(cert *Certificate) (*Cluster, error) {
	next, err := c.After(&cert.Decision)
	if err == nil {
		err = c.CheckQuorum(CommitDomain, Ballot(cert.Round, next.epochID), cert.Commits)
	}
	if err != nil {
		return nil, fmt.Errorf("the certificate that ends epoch %d: %w", cert.Ends, err)
	}
	return next, nil
}

// Append adds the certificate's encoding to dst. The change goes without the
// operators' signatures: a correct member checked them before it voted.
func (cert *Certificate) Append(dst []byte) []byte {
	decision := cert.Decision
	decision.Change.Signatures = nil
	return AppendSignatures(appendNumbers(decision.Append(dst), uint64(cert.Round)), cert.Commits)
}

// DecodeCertificate reads what Append wrote. It is not to be believed before Follow.
func DecodeCertificate(data []byte) (*Certificate, error) {
	d := wire.NewDecoder(data)
	cert := &Certificate{Decision: ReadDecision(d), Round: d.Uint32(), Commits: ReadSignatures(d)}
	if err := d.Finish(); err != nil {
		return nil, fmt.Errorf("%w of a certificate", err)
	}
	return cert, nil
}
