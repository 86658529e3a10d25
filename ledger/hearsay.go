package ledger

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

// guarded is a home that cannot put words in the wallet's mouth. Some errors tell
// the owner that nothing was paid, so a home may give each only where it is an
// answer to the question.
type guarded struct{ home Home }

func (g guarded) State(ctx context.Context) (State, error) {
	state, err := g.home.State(ctx)
	return state, allowing(err)
}

func (g guarded) Account(ctx context.Context, address Address) (Account, error) {
	account, err := g.home.Account(ctx, address)
	return account, allowing(err)
}

func (g guarded) Lookup(ctx context.Context, from Address, seq uint64) (Transfer, bool, error) {
	t, committed, err := g.home.Lookup(ctx, from, seq)
	return t, committed, allowing(err, ErrNotFound)
}

func (g guarded) Submit(ctx context.Context, t Transfer) error {
	return allowing(g.home.Submit(ctx, t), ErrConflict, ErrOverdraft, ErrOutOfTurn)
}

func allowing(err error, answers ...error) error {
	for _, verdict := range []error{ErrNotFound, ErrConflict, ErrOverdraft, ErrOutOfTurn} {
		if errors.Is(err, verdict) && !slices.Contains(answers, verdict) {
			return fmt.Errorf("%w: the home's answer does not fit the question (%s); check the account at another member", ErrInDoubt, err.Error())
		}
	}
	return err
}
