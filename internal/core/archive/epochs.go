package archive

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// ErrOtherHistory refuses a cluster file that the stored certificates do not lead to.
var ErrOtherHistory = errors.New("the cluster file is not of an epoch that this member has been through; put back the one that it ran with")

func epochKey(prefix byte, epoch wire.Epoch) []byte {
	return binary.BigEndian.AppendUint32([]byte{prefix}, epoch)
}

// PutEnding stores the certificate that ends one of a chain's epochs. From that
// write on, the next epoch's members are the members.
func PutEnding(j *kv.Journal, chain *cluster.Chain, epoch wire.Epoch) {
	if first := chain.First(); chain.EndingFrom(first.Epoch).Ends == epoch {
		j.Set([]byte{firstPrefix}, first.Append(nil))
	}
	j.Set(epochKey(endingPrefix, epoch), chain.Ending(epoch).Append(nil))
}

// DeleteEnding drops a checkpoint's certificate.
func DeleteEnding(j *kv.Journal, epoch wire.Epoch) { j.Delete(epochKey(endingPrefix, epoch)) }

// LoadChain returns the epochs that a store knows. A cluster file of any of them
// will do, and gives the addresses. The chain is nil if the file is of a later one.
func LoadChain(r kv.Reader, file *cluster.Cluster) (*cluster.Chain, error) {
	chain, err := StoredChain(r, file)
	if err != nil || chain == nil || !chain.Reaches(file) {
		return nil, err
	}
	return chain, nil
}

// StoredChain is LoadChain, but also returns a chain that ends before the file's
// epoch. It is nil if the store has none, and the file is not of epoch 0.
func StoredChain(r kv.Reader, file *cluster.Cluster) (*cluster.Chain, error) {
	encoded, found, err := r.Get([]byte{firstPrefix})
	switch {
	case err != nil || (!found && file.Epoch > 0):
		return nil, err
	case !found:
		return cluster.NewChain(file), nil
	}
	first, err := file.DecodeOther(encoded)
	if err != nil {
		return nil, fmt.Errorf("%w: bad record of the first epoch: %w", ErrDamaged, err)
	}
	var endings []*cluster.Certificate
	var damage error
	err = r.Scan([]byte{endingPrefix}, []byte{endingPrefix + 1}, func(_, value []byte) bool {
		var cert *cluster.Certificate
		cert, damage = cluster.DecodeCertificate(value)
		endings = append(endings, cert)
		return damage == nil
	})
	if damage != nil {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, damage)
	} else if err != nil {
		return nil, err
	}
	return replay(first, endings, file)
}

func replay(c *cluster.Cluster, endings []*cluster.Certificate, file *cluster.Cluster) (_ *cluster.Chain, err error) {
	epochs := make([]*cluster.Cluster, len(endings)+1)
	for i := range epochs {
		if i > 0 {
			if c, err = c.After(&endings[i-1].Decision); err != nil {
				return nil, fmt.Errorf("%w: bad certificate: %w", ErrDamaged, err)
			}
		}
		if c.Epoch == file.Epoch {
			if c.EpochID() != file.EpochID() {
				return nil, ErrOtherHistory
			}
			c = file
		} else if c.BaseID() == file.BaseID() {
			// The file's own epoch may lie in a gap, or ahead.
			placed, alike := c.PlacedAs(file)
			if !alike {
				return nil, ErrOtherHistory
			}
			c = placed
		}
		epochs[i] = c
	}
	chain, err := cluster.ChainOf(epochs, endings)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	if around := chain.Around(file.Epoch); around != nil && around.BaseID() != file.BaseID() {
		return nil, ErrOtherHistory // in a gap, there was no epoch to compare it with
	}
	return chain, nil
}

// PutStart notes that the log enters an epoch, after so many messages.
func PutStart(j *kv.Journal, epoch wire.Epoch, messages uint64) {
	j.Set(epochKey(startPrefix, epoch), binary.AppendUvarint(nil, messages))
}

// Starts holds, for each epoch that the log has entered, how many messages came
// before it, or 0 for one that is pruned. The log is in the last of them.
func Starts(r kv.Reader) ([]uint64, error) {
	floor, err := FindFloor(r)
	if err != nil {
		return nil, err
	}
	starts, sound := make([]uint64, max(floor.Epoch, 1)), true
	err = r.Scan([]byte{startPrefix}, []byte{startPrefix + 1}, func(key, value []byte) bool {
		d := wire.NewDecoder(value)
		expected := epochKey(startPrefix, wire.Epoch(len(starts)))
		starts = append(starts, d.Uvarint())
		sound = d.Finish() == nil && string(key) == string(expected)
		return sound
	})
	if !sound {
		return nil, fmt.Errorf("%w: bad record of an epoch's start", ErrDamaged)
	}
	return starts, err
}

// PutProposed notes that one of this member's instances delivers a batch that it
// first signed under another digest, in an earlier epoch.
func PutProposed(j *kv.Journal, number uint64, first wire.Digest) {
	j.Set(instanceKey(proposedPrefix, 0, number), first[:])
}

// Proposed is the digest under which this member first signed the batch of one of
// its own delivered instances.
func Proposed(r kv.Reader, entry Entry) (wire.Digest, error) {
	first, found, err := r.Get(instanceKey(proposedPrefix, 0, entry.Header.Number))
	switch {
	case err != nil || !found:
		return entry.Digest, err
	case len(first) != len(wire.Digest{}):
		return wire.Digest{}, fmt.Errorf("%w: bad record of a batch that was sent again", ErrDamaged)
	}
	return wire.Digest(first), nil
}
