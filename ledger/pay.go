package ledger

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/witnesscast/witnesscast/internal/core/identity"
)

// Home is a wallet's way to its home member: a [Ledger], or a client of one.
// Errors must keep their identity under errors.Is.
type Home interface {
	State(ctx context.Context) (State, error)
	Account(ctx context.Context, address Address) (Account, error)
	Lookup(ctx context.Context, from Address, seq uint64) (t Transfer, committed bool, err error)
	Submit(ctx context.Context, t Transfer) error
}

// Payment is what a wallet is asked to pay.
type Payment struct {
	To     Address
	Amount uint64
	// Record, if set, gets the outcome of each transfer that the call settles, an
	// earlier one included. The wallet forgets a transfer only once Record has
	// returned nil, so no crash loses an outcome, though one may come twice.
	Record func(Receipt) error
}

// Receipt is the outcome of a transfer that a wallet signed.
type Receipt struct {
	Transfer
	// Committed is false if another transfer took the seq, so this one paid nothing.
	Committed bool
	// Resumed says that an earlier call signed the transfer, and left it pending.
	Resumed bool
}

// Pay pays from the wallet's account, and returns once the transfer has committed
// at its home. It checks the transfer before it signs it, so a refusal uses up
// nothing, and it saves the transfer before it sends it.
//
// After ErrPending or a crash, call Pay again. It settles the saved transfer first.
// If that has the same recipient and amount and commits, the call counts as its
// retry and pays no more.
func (w *Wallet) Pay(ctx context.Context, home Home, p Payment) (Receipt, error) {
	if p.Amount == 0 {
		return Receipt{}, fmt.Errorf("%w: its amount is zero; pay at least 1", ErrInvalid)
	}
	return w.withTill(ctx, home, p.Record, func(t *till) (Receipt, error) {
		if earlier, err := t.resume(ctx); errors.Is(err, ErrPending) && (earlier.To != p.To || earlier.Amount != p.Amount) {
			return Receipt{}, fmt.Errorf("the new payment was not signed, because an earlier one comes first: %w", err)
		} else if err != nil {
			return Receipt{}, err
		} else if earlier.Committed && earlier.To == p.To && earlier.Amount == p.Amount {
			return earlier, nil
		}
		return t.pay(ctx, p.To, p.Amount)
	})
}

// Settle finishes the transfer that is pending in the home's cluster, and pays
// nothing new. If there is none, it returns ErrNotFound. record is as in Payment.
func (w *Wallet) Settle(ctx context.Context, home Home, record func(Receipt) error) (Receipt, error) {
	return w.withTill(ctx, home, record, func(t *till) (Receipt, error) {
		receipt, err := t.resume(ctx)
		if err == nil && !receipt.Resumed {
			err = fmt.Errorf("%w: %s has none pending in this cluster", ErrNotFound, w.path)
		}
		return receipt, err
	})
}

// till is a locked wallet at its home.
type till struct {
	*walletContents
	path      string
	home      Home
	clusterID [32]byte
	record    func(Receipt) error
}

func (w *Wallet) withTill(ctx context.Context, home Home, record func(Receipt) error, use func(*till) (Receipt, error)) (Receipt, error) {
	unlock, err := w.lock(ctx)
	if err != nil {
		return Receipt{}, err
	}
	defer unlock()
	contents, err := loadWallet(w.path)
	if err != nil {
		return Receipt{}, err
	}
	state, err := home.State(ctx)
	if err != nil {
		return Receipt{}, err
	}
	if name := contents.address.home; !strings.EqualFold(state.Member, name) {
		if _, err := home.Account(ctx, contents.address); errors.Is(err, ErrUnknownHome) {
			return Receipt{}, fmt.Errorf("%s: %w", w.path, err)
		}
		return Receipt{}, fmt.Errorf("%w: this node is %s, and the account's home is %s; pay at %s", ErrWrongHome, state.Member, name, name)
	}
	return use(&till{walletContents: contents, path: w.path, home: home, clusterID: state.ClusterID, record: record})
}

// resume settles the saved transfer. With none, it returns the zero Receipt.
func (t *till) resume(ctx context.Context) (Receipt, error) {
	saved, found := t.pending[t.clusterID]
	if !found {
		return Receipt{}, nil
	}
	return t.settle(ctx, Receipt{Transfer: saved, Resumed: true})
}

func (t *till) pay(ctx context.Context, to Address, amount uint64) (Receipt, error) {
	seq, err := t.check(ctx, to, amount)
	if err != nil {
		return Receipt{}, err
	}
	var nonce [8]byte
	rand.Read(nonce[:])
	transfer := Transfer{From: t.address, To: to, Amount: amount, Seq: seq, Nonce: binary.BigEndian.Uint64(nonce[:])}
	transfer.Signature = identity.NewPlainSigner(t.seed).Sign(transfer.Statement(t.clusterID))
	if err := t.save(t.path, t.clusterID, &transfer); err != nil {
		return Receipt{}, fmt.Errorf("the transfer was not sent, because it could not be saved: %w", err)
	}
	receipt, err := t.settle(ctx, Receipt{Transfer: transfer})
	if err == nil && !receipt.Committed {
		err = conflict(seq)
	}
	return receipt, err
}

// check returns the seq for a transfer that is sure to commit, unless a copy of
// the wallet is quicker: until that seq is used, the balance can only grow.
func (t *till) check(ctx context.Context, to Address, amount uint64) (seq uint64, err error) {
	if _, err := t.home.Account(ctx, to); err != nil {
		return 0, fmt.Errorf("the recipient: %w", err)
	}
	own, err := t.home.Account(ctx, t.address)
	switch {
	case err != nil:
		return 0, err
	case amount > own.Balance:
		return 0, overdraft(own.Balance, amount)
	case own.Held == 0:
		return own.NextSeq, nil
	}
	waiting, _, err := t.home.Lookup(ctx, t.address, own.NextSeq)
	if errors.Is(err, ErrNotFound) {
		return own.NextSeq, nil
	} else if err != nil {
		return 0, err
	}
	return 0, fmt.Errorf("%w: the account's transfer %d, of %d, was signed elsewhere and waits for funds; pay again once it has committed",
		ErrOutOfTurn, waiting.Seq, waiting.Amount)
}

// settle sends a saved transfer, and forgets it once its outcome is certain.
func (t *till) settle(ctx context.Context, r Receipt) (Receipt, error) {
	err := t.home.Submit(ctx, r.Transfer)
	r.Committed = err == nil
	if errors.Is(err, ErrConflict) {
		err = t.checkRival(ctx, r.Transfer)
	}
	if err != nil {
		return r, fmt.Errorf("%w: transfer %d, of %d to %s, is saved in the wallet and may still commit: %w", ErrPending, r.Seq, r.Amount, r.To, err)
	}
	if t.record != nil {
		if err := t.record(r); err != nil {
			return r, fmt.Errorf("%w: the outcome of transfer %d was not recorded: %w", ErrPending, r.Seq, err)
		}
	}
	if err := t.save(t.path, t.clusterID, nil); err != nil {
		return r, fmt.Errorf("%w: transfer %d is settled, but the wallet could not note that: %w", ErrPending, r.Seq, err)
	}
	return r, nil
}

// checkRival has the home show the transfer that won. A home that could make up a
// conflict would have the owner pay again, and then commit both.
func (t *till) checkRival(ctx context.Context, own Transfer) error {
	rival, _, err := t.home.Lookup(ctx, own.From, own.Seq)
	if err == nil && (rival.From != own.From || rival.Seq != own.Seq || rival.sameOrder(own) || !rival.Verify(t.clusterID)) {
		return errors.New("the home claims a conflict that it cannot prove; check the account at another member")
	}
	return err
}

func conflict(seq uint64) error {
	return fmt.Errorf("%w: another transfer took the account's seq %d first, perhaps from a copy of the wallet, so this one paid nothing; check the history, and pay again if need be", ErrConflict, seq)
}

func overdraft(balance, amount uint64) error {
	return fmt.Errorf("%w: the account has %d, and the transfer needs %d; pay less, or fund the account first", ErrOverdraft, balance, amount)
}
