package ledger

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/host/derived"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// Home is a wallet's way to its home member: a [Ledger], or a client of one.
// Errors must keep their identity under errors.Is.
type Home interface {
	State(ctx context.Context) (State, error)
	Account(ctx context.Context, address Address) (Account, error)
	Lookup(ctx context.Context, from Address, seq uint64) (t Transfer, committed bool, err error)
	Submit(ctx context.Context, t Transfer) error
}

// Confirmed is a home whose word does not do. A transfer counts as committed, or as
// the winner of its seq, only once all the other members show it too. With f of
// them, one of the members asked is correct.
func Confirmed(home Home, others ...Home) Home { return confirmed{home, others} }

type confirmed struct {
	Home
	others []Home
}

func (c confirmed) State(ctx context.Context) (State, error) {
	own, err := c.Home.State(ctx)
	if err != nil {
		return own, err
	}
	seen := map[string]bool{own.Member: true}
	for _, other := range c.others {
		state, err := other.State(ctx)
		switch name := textfile.Quote(state.Member); {
		case err != nil:
			return own, err
		case state.ClusterID != own.ClusterID:
			return own, fmt.Errorf("%w: the home says that it is in cluster %x, and %s in %x", ErrWrongCluster, own.ClusterID[:8], name, state.ClusterID[:8])
		case seen[state.Member]:
			return own, fmt.Errorf("%s is asked twice; confirm at members other than the home, each once", name)
		}
		seen[state.Member] = true
	}
	return own, nil
}

func (c confirmed) Lookup(ctx context.Context, from Address, seq uint64) (Transfer, bool, error) {
	t, committed, err := c.Home.Lookup(ctx, from, seq)
	if err == nil {
		err = c.confirm(ctx, t, committed)
	}
	return t, committed, err
}

func (c confirmed) Submit(ctx context.Context, t Transfer) error {
	err := c.Home.Submit(ctx, t)
	if err != nil && !errors.Is(err, witnesscast.ErrPruned) {
		return err
	}
	return cmp.Or(c.confirm(ctx, t, true), err)
}

// confirm gives ErrPruned, which says that the seq has committed, only once it has asked all.
func (c confirmed) confirm(ctx context.Context, t Transfer, committed bool) (pruned error) {
	for asked := 0; asked < len(c.others); {
		shown, committedThere, err := c.others[asked].Lookup(ctx, t.From, t.Seq)
		switch {
		case err == nil && !shown.sameOrder(t):
			return fmt.Errorf("%w: the home and another member differ on transfer %d, so one of them is faulty", ErrInDoubt, t.Seq)
		case err == nil && (committedThere || !committed):
			asked++
			continue
		case errors.Is(err, witnesscast.ErrPruned):
			asked, pruned = asked+1, err
			continue
		case err == nil, errors.Is(err, ErrNotFound), errors.Is(err, witnesscast.ErrNotReady):
			err = derived.Pause(ctx)
		}
		if err != nil {
			return fmt.Errorf("the home reports transfer %d, but only %d of the %d other members have confirmed it: %w", t.Seq, asked, len(c.others), err)
		}
	}
	return pruned
}
