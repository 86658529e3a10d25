package cluster

import (
	"fmt"
	"slices"
	"sort"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Chain is a run of epochs, with the certificates between them. It never changes,
// and is safe for concurrent use.
type Chain struct {
	epochs []*Cluster
	// endings[i] ends epochs[i], so there is one fewer.
	endings []*Certificate
}

// NewChain starts from one epoch, which is trusted.
func NewChain(c *Cluster) *Chain { return &Chain{epochs: []*Cluster{c}} }

// ChainOf joins epochs and the certificates between them, which were checked before.
// It takes over the slices.
func ChainOf(epochs []*Cluster, endings []*Certificate) (*Chain, error) {
	if len(epochs) != len(endings)+1 {
		return nil, fmt.Errorf("%d certificates cannot join %d epochs", len(endings), len(epochs))
	}
	for i, ending := range endings {
		if next := epochs[i+1]; next.Previous != epochs[i].epochID || next.Decision != ending.Hash() {
			return nil, fmt.Errorf("epoch %d does not follow from the one before", next.Epoch)
		}
	}
	return &Chain{epochs, endings}, nil
}

// First is the earliest epoch.
func (ch *Chain) First() *Cluster { return ch.epochs[0] }

// Latest is the newest epoch.
func (ch *Chain) Latest() *Cluster { return ch.epochs[len(ch.epochs)-1] }

// At returns an epoch, or nil if the chain lacks it.
func (ch *Chain) At(epoch wire.Epoch) *Cluster {
	if at := uint64(epoch - ch.First().Epoch); at < uint64(len(ch.epochs)) {
		return ch.epochs[at]
	}
	return nil
}

// Ending returns the certificate that ends an epoch, or nil if the chain lacks it.
func (ch *Chain) Ending(epoch wire.Epoch) *Certificate {
	if at := uint64(epoch - ch.First().Epoch); at < uint64(len(ch.endings)) {
		return ch.endings[at]
	}
	return nil
}

// EpochOf is the epoch that delivers an instance: the first whose cut holds it, or
// else the latest.
func (ch *Chain) EpochOf(source wire.MemberID, number uint64) *Cluster {
	return ch.epochs[sort.Search(len(ch.endings), func(i int) bool { return number <= ch.endings[i].Cut.Length(source) })]
}

// Until is the chain as it was in one of its epochs.
func (ch *Chain) Until(epoch wire.Epoch) *Chain {
	at := epoch - ch.First().Epoch
	return &Chain{ch.epochs[:at+1], ch.endings[:at]}
}

// Extend checks the certificate that ends the latest epoch.
func (ch *Chain) Extend(cert *Certificate) (*Chain, error) {
	if latest := ch.Latest().Epoch; cert.Ends != latest {
		return nil, fmt.Errorf("the certificate ends epoch %d, and not epoch %d", cert.Ends, latest)
	}
	next, err := ch.Latest().Follow(cert)
	if err != nil {
		return nil, err
	}
	return ch.With(cert, next), nil
}

// With is Extend for a certificate that is known to be good, and to begin next.
func (ch *Chain) With(cert *Certificate, next *Cluster) *Chain {
	return &Chain{append(slices.Clip(ch.epochs), next), append(slices.Clip(ch.endings), cert)}
}

// Applied returns the epoch that a change began, if it began one.
func (ch *Chain) Applied(change Change) (*Cluster, bool) {
	hash := change.Hash()
	for i, ending := range slices.Backward(ch.endings) {
		if ending.Change.Base == change.Base && ending.Change.Hash() == hash {
			return ch.epochs[i+1], true
		}
	}
	return nil, false
}
