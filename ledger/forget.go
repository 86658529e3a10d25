package ledger

import (
	"context"
	"errors"

	"github.com/witnesscast/witnesscast"
)

// A home's word that a transfer is pruned proves nothing, so only the owner may act on it.
const forgetAdvice = "check the account at a member that keeps everything, and then go on with wcast wallet settle --forget-pruned"

// ForgetPruned gives up on the transfers that the home says are pruned, and that this
// copy of the wallet never saw settled: a pending one, and those of other copies. It is
// the way on after an error that is both ErrInDoubt and [witnesscast.ErrPruned]. The
// keys of those payments may then pay again. record is as in Payment.
func (w *Wallet) ForgetPruned(ctx context.Context, home Home, record func(Receipt) error) error {
	_, err := w.withTill(ctx, home, record, func(t *till) (Receipt, error) {
		if err := t.reconcile(ctx); err != nil {
			return Receipt{}, err
		}
		if err := t.forgetPending(ctx); err != nil {
			return Receipt{}, err
		}
		return Receipt{}, t.forgetHistory(ctx)
	})
	return err
}

func (t *till) forgetPending(ctx context.Context) error {
	if t.pending == nil {
		return nil
	}
	if _, err := t.settle(ctx, ownCall, true); !errors.Is(err, witnesscast.ErrPruned) {
		return err
	}
	t.pending = nil
	return t.file.save(t.path)
}

// forgetHistory reads what is left of the history, from the newest on.
func (t *till) forgetHistory(ctx context.Context) error {
	if _, err := t.account(ctx); err != nil {
		return err
	}
	for seq := t.register.highest; seq > t.register.complete; seq-- {
		if t.register.has(seq) {
			continue
		}
		transfer, err := t.fetch(ctx, seq)
		if errors.Is(err, witnesscast.ErrPruned) {
			return t.register.skipTo(seq)
		} else if err == nil {
			err = t.register.add(transfer)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
