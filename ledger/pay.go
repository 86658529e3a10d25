package ledger

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const maxKeyBytes = 1024

// Payment is what a wallet is asked to pay.
type Payment struct {
	To     Address
	Amount uint64
	// Key, if not empty, makes every retry safe: all payments of one account with
	// one key are one payment, from whichever copy of the wallet. No member learns it.
	// It is text of up to 1,024 bytes, with no space, line end or other unseen character
	// at either end, since a retry without that would pay again. Spell raw bytes in hex.
	Key string
	// Cluster, if not zero, is the ID of the cluster to pay in. See [Wallet.Bind].
	Cluster [32]byte
	// Record, if set, gets the outcome of each transfer that the call settles, an
	// earlier one included. The wallet forgets a transfer only once Record has
	// returned nil, so no crash loses an outcome, though one may come twice.
	Record func(Receipt) error
}

func (p *Payment) matches(t *Transfer) bool { return t.To == p.To && t.Amount == p.Amount }

func (p *Payment) check() error {
	switch {
	case p.Amount == 0:
		return fmt.Errorf("%w: its amount is zero; pay at least 1", ErrInvalid)
	case len(p.Key) > maxKeyBytes:
		return fmt.Errorf("%w: its key has %d bytes, and the limit is %d", ErrInvalid, len(p.Key), maxKeyBytes)
	case textfile.HasUnseenEdge(p.Key):
		return fmt.Errorf("%w: its key %s starts or ends with a character that cannot be seen; remove it", ErrInvalid, textfile.Quote(p.Key))
	}
	return nil
}

// Pay pays from the wallet's account, and returns once the transfer has committed
// at its home. It checks the transfer before it signs it, so a refusal uses up
// nothing, and it saves the transfer before it sends it. It first settles any that
// an earlier call left pending.
//
// After any error or a crash, repeat a payment that has a Key. For one that has
// none, call Settle, which tells its outcome and never pays. Until then the wallet
// takes the next call with the same recipient and amount, and no Key, for its retry.
func (w *Wallet) Pay(ctx context.Context, home Home, p Payment) (Receipt, error) {
	if err := p.check(); err != nil {
		return Receipt{}, err
	}
	return w.withTill(ctx, home, p.Record, func(t *till) (_ Receipt, err error) {
		if t.key, err = w.seed(t.file); err != nil {
			return Receipt{}, err
		}
		if err := t.checkCluster(p.Cluster); err != nil {
			return Receipt{}, err
		}
		if err := t.reconcile(ctx); err != nil {
			return Receipt{}, err
		}
		if p.Key != "" {
			return t.payWithKey(ctx, &p)
		}
		return t.payPlain(ctx, &p)
	})
}

// Settle finishes the transfer that is pending in the home's cluster, and pays
// nothing new. It also reports, and forgets, the payments with no key that were cut
// short and that later ones finished. It returns the last receipt, or ErrNotFound,
// or ErrWrongCluster if all that there is to settle is in other clusters.
// record is as in Payment.
func (w *Wallet) Settle(ctx context.Context, home Home, record func(Receipt) error) (Receipt, error) {
	return w.withTill(ctx, home, record, func(t *till) (last Receipt, err error) {
		if err := t.reconcile(ctx); err != nil {
			return Receipt{}, err
		}
		for len(t.unclaimed) > 0 {
			if last, err = t.claim(ctx, 0); err != nil {
				return last, err
			}
		}
		if t.pending != nil {
			return t.settle(ctx, ownCall, true)
		}
		if !last.Resumed {
			err = t.nothingToSettle()
		}
		return last, err
	})
}

// nothingToSettle keeps a home from hiding a payment by naming another cluster.
func (t *till) nothingToSettle() error {
	for id, m := range t.file.clusters {
		if m.pending != nil || len(m.unclaimed) > 0 {
			return fmt.Errorf("%w: %s has a payment to settle in cluster %x, and this node says that it is in %x, where it has none; settle at the home in that cluster",
				ErrWrongCluster, t.path, id[:8], t.clusterID[:8])
		}
	}
	return fmt.Errorf("%w: %s has none pending", ErrNotFound, t.path)
}

func (t *till) payPlain(ctx context.Context, p *Payment) (Receipt, error) {
	retries := func(s slip) bool { return s.mark != keyed && p.matches(&s.Transfer) }
	var random [8]byte
	rand.Read(random[:])
	nonce := paymentNonce(binary.BigEndian.Uint64(random[:]))
	if s := t.pending; s != nil && retries(*s) {
		nonce = s.Nonce // If it has lost, the home cannot commit both it and its substitute.
		if s.mark == plain {
			if r, err := t.settle(ctx, ownCall, true); err != nil || r.Committed {
				return r, err
			}
		}
	}
	if err := t.makeWay(ctx); err != nil {
		return Receipt{}, err
	}
	switch at := slices.IndexFunc(t.unclaimed, retries); {
	case at < 0:
	case t.unclaimed[at].mark == doubtful:
		return Receipt{}, fmt.Errorf("%w: an equal payment was cut short and has committed as transfer %d, but this file is an old copy, so that may have been reported already; "+
			"this call paid nothing. If you mean another such payment, run wcast wallet settle first", ErrInDoubt, t.unclaimed[at].Seq)
	default:
		return t.claim(ctx, at)
	}
	own, err := t.account(ctx)
	if err != nil {
		return Receipt{}, err
	}
	return t.pay(ctx, p, own, nonce)
}

// payWithKey looks for the key among all of the account's transfers, and so depends
// on nothing that a file remembers. Two copies that find none sign the same transfer.
func (t *till) payWithKey(ctx context.Context, p *Payment) (Receipt, error) {
	nonce := t.nonceOf(p.Key)
	if s := t.pending; s != nil && s.Nonce == nonce {
		if !p.matches(&s.Transfer) {
			return Receipt{}, keyReused(p, &s.Transfer)
		}
		if r, err := t.settle(ctx, ownCall, true); err != nil || r.Committed {
			return r, err
		}
	}
	if err := t.makeWay(ctx); err != nil {
		return Receipt{}, err
	}
	own, err := t.account(ctx)
	if err != nil {
		return Receipt{}, err
	}
	if err := t.readHistory(ctx, own.NextSeq); err != nil {
		return Receipt{}, err
	}
	switch earlier, found, err := t.register.find(nonce); {
	case err != nil:
		return Receipt{}, err
	case !found:
		return t.pay(ctx, p, own, nonce)
	case !p.matches(&earlier):
		return Receipt{}, keyReused(p, &earlier)
	default:
		if err := t.sendAgain(ctx, earlier); err != nil {
			return Receipt{}, err
		}
		r := Receipt{Transfer: earlier, Committed: true, Resumed: true}
		return r, t.report(r)
	}
}

// nonceOf hides the key from whoever lacks the wallet's own.
func (t *till) nonceOf(key string) uint64 {
	mac := hmac.New(sha256.New, t.key[:])
	mac.Write(slices.Concat([]byte("witnesscast payment key\x00"), t.clusterID[:], []byte(key)))
	return paymentNonce(binary.BigEndian.Uint64(mac.Sum(nil)))
}

// makeWay settles what another payment left pending.
func (t *till) makeWay(ctx context.Context) error {
	if t.pending == nil {
		return nil
	}
	if _, err := t.settle(ctx, otherCall, true); err != nil {
		return fmt.Errorf("the new payment was not signed, because an earlier one comes first: %w", err)
	}
	return nil
}

func (t *till) pay(ctx context.Context, p *Payment, own Account, nonce uint64) (Receipt, error) {
	s := &slip{Transfer: Transfer{From: t.file.address, To: p.To, Amount: p.Amount, Seq: own.NextSeq, Nonce: nonce}}
	if err := t.check(ctx, &s.Transfer, own); err != nil {
		return Receipt{}, err
	}
	s.Signature = identity.NewPlainSigner(t.key).Sign(s.Statement(t.clusterID))
	if t.pending = s; p.Key != "" {
		s.mark = keyed
	}
	if t.file.cluster == [32]byte{} {
		t.file.cluster = t.clusterID
	}
	if err := t.file.save(t.path); err != nil {
		return Receipt{}, fmt.Errorf("the transfer was not sent, because it could not be saved: %w", err)
	}
	r, err := t.settle(ctx, ownCall, false)
	if err == nil && !r.Committed {
		err = conflict(s.Seq)
	}
	return r, err
}

// check passes a transfer that is sure to commit, unless a copy of the wallet is
// quicker: until its seq is used, the balance can only grow.
func (t *till) check(ctx context.Context, next *Transfer, own Account) error {
	if _, err := t.home.Account(ctx, next.To); err != nil {
		return fmt.Errorf("the recipient: %w", err)
	}
	if err := errors.Join(next.checkKeys(), t.file.checkRoom()); err != nil {
		return err
	}
	switch {
	case own.NotReady != "" && (next.Amount > own.Balance || own.Held > 0):
		return notReady(own)
	case next.Amount > own.Balance:
		return overdraft(own.Balance, next.Amount)
	case own.Held == 0:
		return nil
	}
	waiting, _, err := t.home.Lookup(ctx, next.From, next.Seq)
	if errors.Is(err, ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	return fmt.Errorf("%w: the account's transfer %d, of %d, was signed elsewhere and waits for funds; nothing else can be paid until it has committed",
		ErrOutOfTurn, waiting.Seq, waiting.Amount)
}

func notReady(a Account) error {
	return fmt.Errorf("%w (%s), so it may be behind on the account; nothing was signed; wait until it is ready", witnesscast.ErrNotReady, textfile.Printable(a.NotReady))
}

func keyReused(p *Payment, earlier *Transfer) error {
	return fmt.Errorf("%w: %s stands for transfer %d, of %d to %s; give each payment its own key", ErrKeyReused, textfile.Quote(p.Key), earlier.Seq, earlier.Amount, earlier.To)
}

func conflict(seq uint64) error {
	return fmt.Errorf("%w: another transfer took the account's seq %d first, perhaps from a copy of the wallet, so this one paid nothing", ErrConflict, seq)
}

func overdraft(balance, amount uint64) error {
	return fmt.Errorf("%w: the account has %d, and the transfer needs %d; pay less, or fund the account first", ErrOverdraft, balance, amount)
}
