// Package evidence is proof that a member has cheated. It is self-contained:
// anyone who has the cluster file can check it, and nobody can make it against a
// correct member.
package evidence

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/sharing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const (
	magic = "witnesscast evidence\n"
	// Version is that of the encoding. Evidence from epoch 0 names no epoch, and has version 1.
	Version = 2
	// MaxBytes bounds an encoding. It fits a note.
	MaxBytes = wire.MaxNoteBytes - 1

	storePrefix = 'E'
)

// Kind is a way to cheat.
type Kind uint8

// The kinds.
const (
	// Equivocation is two signed headers for one instance.
	Equivocation Kind = iota + 1
	// BadShares is f+1 shares that a signed header commits to, and whose key the
	// cluster's dealing does not accept.
	BadShares
	// BadKey is a key that opens a signed header's proof, but is not behind its
	// shares. It convicts only under cluster.KeyDealing.
	BadKey
)

func (k Kind) String() string {
	if k == Equivocation {
		return "equivocation"
	}
	return "bad-shares"
}

// Evidence accuses the source of Header.
type Evidence struct {
	Kind    Kind
	Accused wire.MemberID
	// Epoch is the one in which it cheated. EpochID is zero for epoch 0.
	Epoch   wire.Epoch
	EpochID [32]byte
	Header  *wire.Header
	Other   *wire.Header    // in Equivocation
	Shares  []sharing.Share // in BadShares, in ascending order of holder
	Key     sharing.Key     // in BadKey
}

// OfEquivocation accuses the source of two headers.
func OfEquivocation(first, second *wire.Header) Evidence {
	return Evidence{Kind: Equivocation, Accused: first.Source, Header: first, Other: second}
}

// OfBadShares accuses the source that dealt these shares.
func OfBadShares(header *wire.Header, shares []sharing.Share) Evidence {
	return Evidence{Kind: BadShares, Accused: header.Source, Header: header, Shares: shares}
}

// OfBadKey accuses the source that sealed its proof under this key.
func OfBadKey(header *wire.Header, key sharing.Key) Evidence {
	return Evidence{Kind: BadKey, Accused: header.Source, Header: header, Key: key}
}

// In is the same evidence about headers that were signed in the given epoch.
func (e Evidence) In(epoch *cluster.Cluster) Evidence {
	if epoch.Epoch > 0 {
		e.Epoch, e.EpochID = epoch.Epoch, epoch.EpochID()
	}
	return e
}

// IsOf reports whether it is about this very epoch.
func (e Evidence) IsOf(epoch *cluster.Cluster) bool {
	return e.Epoch == epoch.Epoch && (e.Epoch == 0 || e.EpochID == epoch.EpochID())
}

// VerifyIn is Verify in the chain's epoch that the evidence names.
func (e Evidence) VerifyIn(chain *cluster.Chain) error {
	epoch := chain.At(e.Epoch)
	if epoch == nil || !e.IsOf(epoch) {
		return fmt.Errorf("it is about an epoch %d that is not known here", e.Epoch)
	}
	return e.Verify(epoch)
}

// Verify returns nil only if the key that c lists for the accused has really cheated.
// Two headers can be checked in any epoch with that key. A dealing needs its own.
func (e Evidence) Verify(c *cluster.Cluster) error {
	if e.Kind != Equivocation && !e.IsOf(c) {
		return fmt.Errorf("it is about a secret of epoch %d, so it needs that epoch's cluster file, not that of epoch %d", e.Epoch, c.Epoch)
	}
	if !e.signed(c, e.Header) {
		return errors.New("the header is not signed by a member of this cluster")
	}
	switch e.Kind {
	case Equivocation:
		return e.verifyEquivocation(c)
	case BadKey:
		return e.verifyBadKey(c)
	}
	return e.verifyBadShares(c)
}

func (e Evidence) digest(c *cluster.Cluster, h *wire.Header) wire.Digest {
	if e.Epoch == 0 {
		return h.Digest(c.ID())
	}
	return h.Digest(e.EpochID)
}

func (e Evidence) signed(c *cluster.Cluster, h *wire.Header) bool {
	digest := e.digest(c, h)
	return int(h.Source) < c.Slots() && c.Keyring().Verify(int(h.Source), wire.HeaderDomain, digest[:], h.Signature)
}

func (e Evidence) verifyEquivocation(c *cluster.Cluster) error {
	switch {
	case e.Other.Source != e.Header.Source || e.Other.Number != e.Header.Number:
		return errors.New("the two headers are for different instances")
	case e.digest(c, e.Other) == e.digest(c, e.Header):
		return errors.New("the two headers say the same")
	case !e.signed(c, e.Other):
		return errors.New("the second header is not signed by its source")
	}
	return nil
}

func (e Evidence) verifyBadShares(c *cluster.Cluster) error {
	if e.Header.Commitment == nil || len(e.Shares) != c.Faults+1 {
		return fmt.Errorf("it must hold a secret's header and exactly %d shares", c.Faults+1)
	}
	for i, share := range e.Shares {
		if i > 0 && share.Holder <= e.Shares[i-1].Holder {
			return errors.New("its shares are repeated or out of order")
		}
		if int(share.Holder) >= c.Slots() || !sharing.Check(c.Slots(), e.Header.Commitment.Root, share) {
			return errors.New("the header does not commit to one of its shares")
		}
	}
	if sharing.Opens(c, sharing.NewVerifier(c), e.Header, sharing.Combine(e.Shares)) {
		return errors.New("the shares open a valid proof")
	}
	return nil
}

func (e Evidence) verifyBadKey(c *cluster.Cluster) error {
	if e.Header.Commitment == nil || c.Dealing != cluster.KeyDealing {
		return errors.New("it must hold the header of a secret that is opened by its key")
	}
	if _, verdict := sharing.Judge(sharing.NewVerifier(c), e.Header, e.Key); verdict != sharing.Bad {
		return errors.New("the key opens no valid proof, or is the one behind the shares")
	}
	return nil
}

// Encode gives the form in which evidence is spread, stored and exported.
func (e Evidence) Encode() []byte {
	data := append([]byte(magic), 1)
	if e.Epoch > 0 {
		data = append(binary.AppendUvarint(append([]byte(magic), Version), uint64(e.Epoch)), e.EpochID[:]...)
	}
	data = e.Header.Append(append(data, byte(e.Kind)))
	switch e.Kind {
	case Equivocation:
		return e.Other.Append(data)
	case BadKey:
		return append(data, e.Key[:]...)
	}
	data = binary.AppendUvarint(data, uint64(len(e.Shares)))
	for _, share := range e.Shares {
		data = wire.AppendBytes(binary.AppendUvarint(data, uint64(share.Holder)), share.Data)
	}
	return data
}

// Decode reads evidence, which is not to be believed before Verify.
func Decode(data []byte) (Evidence, error) {
	rest, isEvidence := bytes.CutPrefix(data, []byte(magic))
	if !isEvidence {
		return Evidence{}, errors.New("this is not witnesscast evidence, or it was changed as if it were text")
	}
	d := wire.NewDecoder(bytes.Clone(rest))
	var e Evidence
	switch version := d.Byte(); version {
	case 1:
	case Version:
		if e.Epoch = wire.Epoch(d.Count(math.MaxInt32)); e.Epoch == 0 {
			d.Fail()
		}
		d.Fill(e.EpochID[:])
	default:
		return Evidence{}, fmt.Errorf("the evidence has version %d, and this program reads up to version %d", version, Version)
	}
	e.Kind, e.Header = Kind(d.Byte()), d.Header()
	switch e.Accused = e.Header.Source; e.Kind {
	case Equivocation:
		e.Other = d.Header()
	case BadShares:
		e.Shares = make([]sharing.Share, d.Length(wire.MaxMembers, 2))
		for i := range e.Shares {
			e.Shares[i] = sharing.Share{Holder: d.Member(), Data: d.Bytes(wire.MaxShareBytes)}
		}
	case BadKey:
		d.Fill(e.Key[:])
	default:
		d.Fail()
	}
	if d.Finish() != nil {
		return Evidence{}, errors.New("the evidence is damaged or cut short")
	}
	return e, nil
}

// KeySince is where the evidence is stored against the key that a member got in an epoch.
func KeySince(accused wire.MemberID, keyed wire.Epoch) []byte {
	if keyed == 0 {
		return Key(accused)
	}
	return binary.BigEndian.AppendUint32(Key(accused), keyed)
}

// Key is where the evidence against a founder's first key is stored.
func Key(accused wire.MemberID) []byte {
	return binary.BigEndian.AppendUint16([]byte{storePrefix}, accused)
}

// Stored returns the evidence in a store, in the order of the accused.
func Stored(r kv.Reader) (all []Evidence, _ error) {
	var damage error
	err := r.Scan([]byte{storePrefix}, []byte{storePrefix + 1}, func(_, value []byte) bool {
		var e Evidence
		e, damage = Decode(value)
		all = append(all, e)
		return damage == nil
	})
	if err = errors.Join(err, damage); err != nil {
		return nil, err
	}
	return all, nil
}
