package cluster

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// MaxEntries bounds the members that one change adds, and likewise those that it
// replaces or removes.
const MaxEntries = 512

const changeDomain, changeTag = "change", "witnesscast/2/change"

// The causes for which a change is refused.
var (
	ErrOutdated  = errors.New("the change is not for the cluster as it is")
	ErrSenseless = errors.New("the change cannot be made")
	ErrUnsigned  = errors.New("the change is not signed by a quorum")
)

// Change says how the next epoch differs from this one.
type Change struct {
	// Base is the BaseID of the cluster that it changes, or in a checkpoint the EpochID.
	Base [32]byte
	// Checkpoint says that it changes nothing.
	Checkpoint bool
	// Replace gives the members of those names new keys.
	Add, Replace []Card
	Remove       []Removal
	// Params are all of the next epoch's.
	Params     Params
	Signatures []Signature
}

// Card introduces a key.
type Card struct {
	Name, Address string
	Key           identity.PublicKey
}

// Removal names a leaver, and the member that takes over what was in its care.
type Removal struct{ Name, Heir string }

// NewChange is a change to fill in.
func (c *Cluster) NewChange() Change { return Change{Base: c.BaseID(), Params: c.Params} }

// NewCheckpoint is the change that ends this epoch, and does nothing else.
func (c *Cluster) NewCheckpoint() Change {
	return Change{Base: c.epochID, Checkpoint: true, Params: c.Params}
}

// Hash names the change, whoever has signed it.
func (ch *Change) Hash() [32]byte {
	return sha256.Sum256(ch.appendUnsigned([]byte(changeTag)))
}

// Sign adds members' signatures, or replaces them.
func (ch *Change) Sign(c *Cluster, keys ...*identity.PrivateKey) error {
	if _, err := c.Preview(*ch); err != nil {
		return err
	}
	hash := ch.Hash()
	for _, key := range keys {
		index, found := c.IndexOfKey(key.Public())
		if !found || !c.Active(wire.MemberID(index)) {
			return fmt.Errorf("this key is no member's in epoch %d, so its signature would not count", c.Epoch)
		}
		ch.Signatures = withSignature(ch.Signatures, Signature{wire.MemberID(index), key.Sign(changeDomain, c.id, hash[:])})
	}
	return nil
}

// Merge adds the signatures of another copy.
func (ch *Change) Merge(other Change) error {
	if ch.Hash() != other.Hash() {
		return errors.New("they are different changes, and not copies of one")
	}
	for _, signature := range other.Signatures {
		ch.Signatures = withSignature(ch.Signatures, signature)
	}
	return nil
}

// Signers lists who has signed a change. One bad signature is an error.
func (c *Cluster) Signers(ch Change) (signers []wire.MemberID, _ error) {
	hash := ch.Hash()
	if err := c.checkSignatures(changeDomain, hash[:], ch.Signatures); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnsigned, err)
	}
	for _, signature := range ch.Signatures {
		signers = append(signers, signature.Member)
	}
	return signers, nil
}

// Due returns nil if the change makes sense and a quorum has signed it. The answer
// is the same at every member: otherwise some would seal, and others never.
func (c *Cluster) Due(ch Change) error {
	if _, err := c.Preview(ch); err != nil {
		return err
	}
	signers, err := c.Signers(ch)
	if err == nil && len(signers) < c.Quorum() {
		return fmt.Errorf("%w: it has %d of the %d signatures that it needs", ErrUnsigned, len(signers), c.Quorum())
	}
	return err
}

// Append adds the change's encoding to dst.
func (ch *Change) Append(dst []byte) []byte {
	return AppendSignatures(ch.appendUnsigned(dst), ch.Signatures)
}

func (ch *Change) appendUnsigned(dst []byte) []byte {
	dst = wire.AppendBool(append(append(dst, encodingVersion), ch.Base[:]...), ch.Checkpoint)
	for _, cards := range [...][]Card{ch.Add, ch.Replace} {
		dst = appendNumbers(dst, uint64(len(cards)))
		for _, card := range cards {
			dst = append(appendTexts(dst, card.Name, card.Address), card.Key[:]...)
		}
	}
	dst = appendNumbers(dst, uint64(len(ch.Remove)))
	for _, removal := range ch.Remove {
		dst = appendTexts(dst, removal.Name, removal.Heir)
	}
	return ch.Params.normalized().append(dst)
}

// DecodeChange reads what Append wrote.
func DecodeChange(data []byte) (Change, error) {
	d := wire.NewDecoder(data)
	ch := ReadChange(d)
	if err := d.Finish(); err != nil {
		return Change{}, fmt.Errorf("%w of a change", err)
	}
	return ch, nil
}

// ReadChange is DecodeChange for a change among other fields.
func ReadChange(d *wire.Decoder) (ch Change) {
	readVersion(d)
	d.Fill(ch.Base[:])
	ch.Checkpoint = d.Bool()
	for _, cards := range [...]*[]Card{&ch.Add, &ch.Replace} {
		for range d.Length(MaxEntries, len(identity.PublicKey{})) {
			card := Card{Name: readText(d), Address: readText(d)}
			d.Fill(card.Key[:])
			*cards = append(*cards, card)
		}
	}
	for range d.Length(MaxEntries, 2) {
		ch.Remove = append(ch.Remove, Removal{Name: readText(d), Heir: readText(d)})
	}
	ch.Params, ch.Signatures = readParams(d), ReadSignatures(d)
	return ch
}

func withSignature(signatures []Signature, signature Signature) []Signature {
	others := slices.DeleteFunc(slices.Clone(signatures), func(s Signature) bool { return s.Member == signature.Member })
	return slices.SortedFunc(slices.Values(append(others, signature)), func(a, b Signature) int { return int(a.Member) - int(b.Member) })
}
