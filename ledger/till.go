package ledger

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/host/derived"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// till is a wallet at its home, for one turn. It believes that a transfer exists
// only when it sees its own key's signature, and it holds the home to what the home
// has said before.
type till struct {
	*memory
	file      *walletContents
	path      string
	register  *register
	key       [32]byte
	home      Home
	clusterID [32]byte
	record    func(Receipt) error
}

func (w *Wallet) withTill(ctx context.Context, home Home, record func(Receipt) error, use func(*till) (Receipt, error)) (Receipt, error) {
	contents, unlock, err := w.load(ctx)
	if err != nil {
		return Receipt{}, err
	}
	defer unlock()
	home = guarded{home}
	state, err := derived.Patiently(ctx, home.State, func(s State) bool { return s.NotReady == "" })
	if err != nil {
		return Receipt{}, err
	}
	if name := contents.address.home; !strings.EqualFold(state.Member, name) {
		own, err := home.Account(ctx, contents.address)
		if err != nil {
			return Receipt{}, fmt.Errorf("%s: %w", w.path, err)
		}
		// A false heir gains no more than a member that lies about its name.
		if keeper := cmp.Or(own.Home, name); keeper != state.Member {
			return Receipt{}, fmt.Errorf("%w: this node is %s, and the account's home is %s; pay at %s",
				ErrWrongHome, textfile.Printable(state.Member), describeHome(contents.address, keeper), textfile.Printable(keeper))
		}
	}
	register, err := w.openRegister(state.ClusterID)
	if err != nil {
		return Receipt{}, err
	}
	defer w.closeRegister(register)
	return use(&till{memory: contents.of(state.ClusterID), file: contents, path: w.path, register: register, home: home, clusterID: state.ClusterID, record: record})
}

// checkCluster keeps a home from having a payment signed for a cluster of its choice.
func (t *till) checkCluster(named [32]byte) error {
	switch want := cmp.Or(named, t.file.cluster, t.clusterID); want {
	case t.clusterID:
		return nil
	case named:
		return fmt.Errorf("%w: the payment is for cluster %x, and this node says that it is in %x; pay at the home in the right cluster", ErrWrongCluster, want[:8], t.clusterID[:8])
	default:
		return fmt.Errorf("%w: %s pays in cluster %x, and this node says that it is in %x; if you mean another cluster, name its file with --cluster or wcast wallet bind",
			ErrWrongCluster, t.path, want[:8], t.clusterID[:8])
	}
}

// caller says whether the call that settles a transfer is the one to answer for it.
type caller bool

const (
	ownCall   caller = true
	otherCall caller = false
)

// settle sends the pending transfer, and lets go of it once its outcome is certain.
func (t *till) settle(ctx context.Context, by caller, resumed bool) (Receipt, error) {
	s := *t.pending
	r, winner := Receipt{Transfer: s.Transfer, Committed: true, Resumed: resumed, Other: by == otherCall}, s.Transfer
	err := t.home.Submit(ctx, s.Transfer)
	if errors.Is(err, witnesscast.ErrPruned) && t.register.has(s.Seq) {
		winner, err = t.register.get(s.Seq)
		r.Committed = winner.sameOrder(s.Transfer)
	} else if errors.Is(err, ErrConflict) {
		winner, err = t.findRival(ctx, s.Transfer)
		if r.Committed = err == nil && winner.Seq != s.Seq && winner.To == s.To && winner.Amount == s.Amount; r.Committed {
			r.Transfer, r.Resumed = winner, true
			err = t.sendAgain(ctx, winner) // It has its seq, but may be held.
		}
	}
	if errors.Is(err, witnesscast.ErrPruned) {
		return Receipt{Transfer: s.Transfer, Resumed: resumed},
			fmt.Errorf("%w: transfer %d, of %d to %s, was cut short, and the home no longer has its outcome (%w); %s", ErrInDoubt, s.Seq, s.Amount, s.To, err, forgetAdvice)
	} else if err != nil {
		return Receipt{Transfer: s.Transfer, Resumed: resumed},
			fmt.Errorf("%w: transfer %d, of %d to %s, is saved in the wallet and may still commit: %w", ErrPending, s.Seq, s.Amount, s.To, err)
	}
	if err := t.report(r); err != nil {
		return r, err
	}
	if t.pending = nil; t.settled == nil || t.settled.Seq <= winner.Seq {
		t.settled = &slip{Transfer: winner}
	}
	if r.Committed && by == otherCall && s.mark != keyed {
		t.unclaimed = append(t.unclaimed, slip{r.Transfer, s.mark})
	}
	if err := t.note(r); err != nil {
		return r, err
	}
	// The payment must not fail for this. What the register lacks is fetched again.
	_ = t.register.add(winner)
	return r, nil
}

// claim reports a payment that another call has settled, perhaps on weaker word.
func (t *till) claim(ctx context.Context, at int) (Receipt, error) {
	if err := t.sendAgain(ctx, t.unclaimed[at].Transfer); err != nil {
		return Receipt{}, err
	}
	r := Receipt{Transfer: t.unclaimed[at].Transfer, Committed: true, Resumed: true}
	if err := t.report(r); err != nil {
		return r, err
	}
	t.unclaimed = slices.Delete(t.unclaimed, at, at+1)
	return r, t.note(r)
}

func (t *till) report(r Receipt) error {
	if t.record == nil {
		return nil
	}
	if err := t.record(r); err != nil {
		return fmt.Errorf("%w: the outcome of transfer %d was not recorded: %w", ErrPending, r.Seq, err)
	}
	return nil
}

func (t *till) note(r Receipt) error {
	if err := t.file.save(t.path); err != nil {
		return fmt.Errorf("%w: transfer %d is settled, but the wallet could not note that: %w", ErrPending, r.Seq, err)
	}
	return nil
}

var errUnproven = errors.New("the home claims a conflict that it cannot prove; check the account at another member")

// findRival has the home show the transfer that won: another with the same seq, or
// an earlier one of the same payment. A home that could make up a conflict would
// have the owner pay again, and then commit both.
func (t *till) findRival(ctx context.Context, own Transfer) (Transfer, error) {
	rival, err := t.fetch(ctx, own.Seq)
	if err == nil && rival.sameOrder(own) {
		return rival, errUnproven
	}
	if !errors.Is(err, ErrNotFound) {
		return rival, err
	}
	for seq := own.Seq - 1; seq > 0; seq-- {
		if rival, err = t.fetch(ctx, seq); errors.Is(err, ErrNotFound) {
			break
		} else if err != nil || rival.Nonce == own.Nonce {
			return rival, err
		}
	}
	return rival, errUnproven
}

// fetch returns the transfer that has one of the account's seqs.
func (t *till) fetch(ctx context.Context, seq uint64) (Transfer, error) {
	shown, _, err := t.home.Lookup(ctx, t.file.address, seq)
	if err == nil && (shown.From != t.file.address || shown.Seq != seq || !shown.Verify(t.clusterID)) {
		err = fmt.Errorf("%w: as the account's transfer %d the home shows one that its key did not sign as such; check the account at another member", ErrInDoubt, seq)
	}
	return shown, err
}
