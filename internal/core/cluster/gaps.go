package cluster

import (
	"errors"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// A checkpoint keeps the keys, so the certificates on either side of it join up
// without it. A member that prunes drops old ones, and leaves gaps in its chain.

// EverRetained reports whether any of the chain's epochs lets members prune.
func (ch *Chain) EverRetained() bool { return slices.ContainsFunc(ch.epochs, (*Cluster).Retains) }

// Reaches reports whether the chain has come as far as c's members and keys.
func (ch *Chain) Reaches(c *Cluster) bool {
	return ch.Latest().Epoch >= c.Epoch || ch.Latest().BaseID() == c.BaseID()
}

// BaseOf is the last epoch that no checkpoint began, up to the given one.
func (ch *Chain) BaseOf(epoch wire.Epoch) *Cluster {
	at := max(ch.indexOf(epoch), 0)
	for at > 0 && ch.endings[at-1].Change.Checkpoint {
		at--
	}
	return ch.epochs[at]
}

// Thin leaves out the checkpoints before an epoch. It also returns which epochs their
// certificates ended.
func (ch *Chain) Thin(floor wire.Epoch) (thinned *Chain, dropped []wire.Epoch) {
	thinned = NewChain(ch.First())
	for i, ending := range ch.endings {
		if next := ch.epochs[i+1]; next.Epoch < floor && ending.Change.Checkpoint {
			dropped = append(dropped, ending.Ends)
		} else {
			thinned.epochs, thinned.endings = append(thinned.epochs, next), append(thinned.endings, ending)
		}
	}
	return thinned, dropped
}

// LastMissing is the latest epoch whose certificate the chain lacks, if it has a gap.
func (ch *Chain) LastMissing() (_ wire.Epoch, found bool) {
	for i, ending := range slices.Backward(ch.endings) {
		if ending.Ends > ch.epochs[i].Epoch {
			return ending.Ends - 1, true
		}
	}
	return 0, false
}

// Fill adds the last certificate that a gap lacks. It is believed on its hash, in the
// one after it, since the keys that signed it may be old.
func (ch *Chain) Fill(cert *Certificate) (*Chain, error) {
	at, following := ch.indexOf(cert.Ends), ch.Ending(cert.Ends+1)
	if following == nil || ch.Ending(cert.Ends) != nil || at < 0 {
		return nil, errors.New("it ends no gap")
	}
	next, err := ch.epochs[at].Follow(cert)
	if err != nil {
		return nil, err
	}
	if next.epochID != following.EndsID {
		return nil, errors.New("it does not lead to the epoch that is known")
	}
	return &Chain{slices.Insert(slices.Clone(ch.epochs), at+1, next), slices.Insert(slices.Clone(ch.endings), at, cert)}, nil
}

// Stamp is what tells an epoch from those that only checkpoints lie between.
type Stamp struct {
	Epoch                  wire.Epoch
	ID, Previous, Decision [32]byte
}

// Stamp is this epoch's.
func (c *Cluster) Stamp() Stamp { return Stamp{c.Epoch, c.epochID, c.Previous, c.Decision} }

// Append adds the stamp's encoding to dst.
func (s Stamp) Append(dst []byte) []byte {
	return append(append(append(appendNumbers(dst, uint64(s.Epoch)), s.ID[:]...), s.Previous[:]...), s.Decision[:]...)
}

// ReadStamp reads what Append wrote.
func ReadStamp(d *wire.Decoder) Stamp {
	s := Stamp{Epoch: d.Epoch()}
	d.Fill(s.ID[:])
	d.Fill(s.Previous[:])
	d.Fill(s.Decision[:])
	return s
}

// Stamped is At for an epoch whose stamp is known to be true. It may lie in a gap.
func (ch *Chain) Stamped(s Stamp) *Cluster {
	around := ch.Around(s.Epoch)
	if around == nil || around.Epoch == s.Epoch {
		return around
	}
	c := *around.WithOpening(nil)
	c.Epoch, c.epochID, c.Previous, c.Decision, c.Base, c.ClusterID, c.Ceiling = s.Epoch, s.ID, s.Previous, s.Decision, around.BaseID(), around.id, around.MessageCeiling()
	return &c
}

// PlacedAs is c with the addresses of another epoch that names the same base. Any file
// can name one, so it is false if they differ in more than checkpoints alter.
func (c *Cluster) PlacedAs(other *Cluster) (_ *Cluster, alike bool) {
	if !slices.Equal(c.unstamped(), other.unstamped()) {
		return nil, false
	}
	placed := *c
	placed.Members = other.Members
	return &placed, true
}

// unstamped encodes all that a checkpoint leaves as it is.
func (c *Cluster) unstamped() []byte {
	spec := c.Spec
	spec.Lineage = Lineage{ClusterID: c.id, Ceiling: c.MessageCeiling(), Retired: c.Retired}
	return spec.appendState(nil)
}
