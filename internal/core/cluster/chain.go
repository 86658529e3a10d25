package cluster

import (
	"fmt"
	"iter"
	"slices"
	"sort"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// Chain is a run of epochs, with the certificates between them. It never changes,
// and is safe for concurrent use. It may have gaps, where checkpoints are left out.
type Chain struct {
	epochs []*Cluster
	// endings[i] begins epochs[i+1], so there is one fewer.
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
		if next := epochs[i+1]; (ending.Ends == epochs[i].Epoch && next.Previous != epochs[i].epochID) || next.Decision != ending.Hash() {
			return nil, fmt.Errorf("epoch %d does not follow from the one before", next.Epoch)
		}
	}
	return &Chain{epochs, endings}, nil
}

// First is the earliest epoch.
func (ch *Chain) First() *Cluster { return ch.epochs[0] }

// Latest is the newest epoch.
func (ch *Chain) Latest() *Cluster { return ch.epochs[len(ch.epochs)-1] }

// indexOf is the place of the last epoch that is no later than the given one, or -1.
func (ch *Chain) indexOf(epoch wire.Epoch) int {
	if epoch >= ch.Latest().Epoch {
		return len(ch.epochs) - 1
	}
	return sort.Search(len(ch.epochs), func(i int) bool { return ch.epochs[i].Epoch > epoch }) - 1
}

// At returns an epoch, or nil if the chain lacks it.
func (ch *Chain) At(epoch wire.Epoch) *Cluster {
	if at := ch.indexOf(epoch); at >= 0 && ch.epochs[at].Epoch == epoch {
		return ch.epochs[at]
	}
	return nil
}

// Around is At, but for an epoch in a gap it returns an earlier one with the same
// members, keys and parameters.
func (ch *Chain) Around(epoch wire.Epoch) *Cluster {
	if at := ch.indexOf(epoch); at >= 0 && epoch <= ch.Latest().Epoch {
		return ch.epochs[at]
	}
	return nil
}

// All yields the epochs that the chain holds, from the earliest on.
func (ch *Chain) All() iter.Seq[*Cluster] { return slices.Values(ch.epochs) }

// Ending returns the certificate that ends an epoch, or nil if the chain lacks it.
func (ch *Chain) Ending(epoch wire.Epoch) *Certificate {
	if cert := ch.EndingFrom(epoch); cert != nil && cert.Ends == epoch {
		return cert
	}
	return nil
}

// EndingFrom returns the first certificate that ends this epoch or a later one, or nil.
// This epoch's keys can check it.
func (ch *Chain) EndingFrom(epoch wire.Epoch) *Certificate {
	if at := ch.indexOf(epoch); at >= 0 && at < len(ch.endings) {
		return ch.endings[at]
	}
	return nil
}

// EpochOf is the epoch that delivers an instance: the first whose cut holds it, or
// else the latest. Within a gap it is as with Around.
func (ch *Chain) EpochOf(source wire.MemberID, number uint64) *Cluster {
	return ch.epochs[sort.Search(len(ch.endings), func(i int) bool { return number <= ch.endings[i].Cut.Length(source) })]
}

// Until is the chain as it was in one of its epochs.
func (ch *Chain) Until(epoch wire.Epoch) *Chain {
	at := ch.indexOf(epoch)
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
