package ledger

import (
	"context"
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast"
)

// reconcile deals with whichever is out of date, the wallet's file or its home.
func (t *till) reconcile(ctx context.Context) error {
	if s := t.settled; s != nil && !t.register.has(s.Seq) {
		if err := t.register.add(s.Transfer); err != nil {
			return err
		}
	}
	own, err := t.home.Account(ctx, t.file.address)
	if err != nil {
		return err
	}
	t.doubtIfOld(own)
	// A home that has lost payments which it reported gets them again, as they were.
	for seq := max(own.NextSeq, 1); seq <= t.register.highest; seq++ {
		if own.NotReady != "" || !t.register.has(seq) {
			return t.homeIsBehind(own)
		}
		lost, err := t.register.get(seq)
		if err != nil {
			return err
		}
		if err := t.sendAgain(ctx, lost); err != nil {
			return err
		}
	}
	return nil
}

// doubtIfOld notices that the account has gone on without this file.
func (t *till) doubtIfOld(own Account) {
	// The file knows of no seq above signed, and of no outcome above settled.
	var signed, settled uint64
	if t.settled != nil {
		signed, settled = t.settled.Seq, t.settled.Seq
	}
	if t.pending != nil {
		signed, settled = t.pending.Seq, t.pending.Seq-1
	}
	if own.NextSeq <= signed+1 && t.register.highest <= settled {
		return
	}
	if t.pending != nil && t.pending.mark == plain {
		t.pending.mark = doubtful
	}
	for i := range t.unclaimed {
		t.unclaimed[i].mark = doubtful
	}
}

// account checks the home's word on the next seq. One that the wallet has seen taken
// would let the home choose between two transfers, and prove a conflict at will. One
// that is too high would let it keep a transfer for later.
func (t *till) account(ctx context.Context) (Account, error) {
	own, err := t.home.Account(ctx, t.file.address)
	switch {
	case err != nil, own.NextSeq == t.register.highest+1:
		return own, err
	case own.NextSeq <= t.register.highest:
		return own, t.homeIsBehind(own)
	}
	last, err := t.fetch(ctx, own.NextSeq-1)
	if err != nil {
		return own, fmt.Errorf("nothing was signed, as the home does not show the account's last transfer: %w", err)
	}
	return own, t.register.add(last)
}

func (t *till) homeIsBehind(own Account) error {
	if own.NotReady != "" {
		return notReady(own)
	}
	return fmt.Errorf("%w: the home says that the account's seq %d is free, though it has reported it taken; nothing new was signed; check the account at another member",
		ErrInDoubt, own.NextSeq)
}

// sendAgain makes sure of a transfer that was settled before. If the home denies it,
// the wallet does not sign a substitute: the home could then commit both.
func (t *till) sendAgain(ctx context.Context, earlier Transfer) error {
	err := t.home.Submit(ctx, earlier)
	switch {
	case err == nil, errors.Is(err, witnesscast.ErrPruned):
		return nil
	case errors.Is(err, ErrConflict), errors.Is(err, ErrOverdraft), errors.Is(err, ErrOutOfTurn):
		return fmt.Errorf("%w: the home once reported transfer %d, of %d to %s, and does not have it (%s); nothing new was signed; check the account at another member",
			ErrInDoubt, earlier.Seq, earlier.Amount, earlier.To, err.Error())
	}
	return fmt.Errorf("nothing new was signed, as the home has yet to confirm transfer %d, of %d to %s: %w", earlier.Seq, earlier.Amount, earlier.To, err)
}

// readHistory completes the register up to a seq. Seqs have no gaps, and each
// transfer bears the wallet's signature, so the home can leave none out.
func (t *till) readHistory(ctx context.Context, nextSeq uint64) error {
	for t.register.complete+1 < nextSeq {
		seq := t.register.complete + 1
		transfer, err := t.fetch(ctx, seq)
		if errors.Is(err, witnesscast.ErrPruned) {
			return fmt.Errorf("%w: nothing was signed, as this copy of the wallet never saw transfer %d, which may have had the key (%w); %s", ErrInDoubt, seq, err, forgetAdvice)
		} else if err != nil {
			return fmt.Errorf("nothing was signed, as the wallet has checked only %d of the account's %d transfers for the key, and goes on from there next time: %w", seq-1, nextSeq-1, err)
		}
		if err := t.register.add(transfer); err != nil {
			return err
		}
	}
	return nil
}
