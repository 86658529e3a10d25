package ledger

import (
	"context"
	"errors"
	"testing"

	"github.com/witnesscast/witnesscast"
)

// evasive is a faulty home that gives one error to one kind of call.
type evasive struct {
	*stubHome
	call   string
	answer error
}

func (e evasive) State(ctx context.Context) (State, error) {
	if e.call == "State" {
		return State{}, e.answer
	}
	return e.stubHome.State(ctx)
}

func (e evasive) Account(ctx context.Context, address Address) (Account, error) {
	if e.call == "Account" {
		return Account{}, e.answer
	}
	return e.stubHome.Account(ctx, address)
}

func (e evasive) Lookup(context.Context, Address, uint64) (Transfer, bool, error) {
	return Transfer{}, false, e.answer
}

func (e evasive) Submit(context.Context, Transfer) error {
	if e.call == "Submit" && !errors.Is(e.answer, ErrOverdraft) {
		return e.answer
	}
	return ErrConflict
}

// Each of these errors tells the owner that nothing was paid, and so to pay anew.
func TestAHomeCannotTalkAPendingPaymentAway(t *testing.T) {
	home, wallet := newStubHome(), walletOf(t, alice)
	must(wallet.Pay(t.Context(), home, Payment{To: carol.Address, Amount: 1}))
	home.submit = timesOut
	wantError(t, ErrPending)(wallet.Pay(t.Context(), home, invoice))
	for _, call := range []string{"State", "Account", "Lookup", "Submit"} {
		for _, answer := range []error{ErrNotFound, ErrConflict, ErrOverdraft} {
			_, settled := wallet.Settle(t.Context(), evasive{home, call, answer}, nil)
			_, paid := wallet.Pay(t.Context(), evasive{home, call, answer}, invoice)
			if settled == nil || paid == nil || errors.Is(settled, answer) || errors.Is(paid, answer) {
				t.Errorf("if %s gives %q, Settle gives %v, and Pay %v", call, answer, settled, paid)
			}
		}
	}
	home.clusterID = [32]byte{2}
	if _, err := wallet.Settle(t.Context(), home, nil); !errors.Is(err, ErrWrongCluster) || errors.Is(err, ErrNotFound) {
		t.Errorf("if the home names another cluster, Settle gives %v", err)
	}
}

// The home reports a payment, and withholds it, while nobody else is asked.
func TestConfirmationCoversWhatAnEarlierCallBelieved(t *testing.T) {
	home, other, wallet := newStubHome(), newStubHome(), walletOf(t, alice)
	other.member, home.submit = "m1", timesOut
	wantError(t, ErrPending)(wallet.Pay(t.Context(), home, Payment{To: bob.Address, Amount: 10}))
	must(wallet.Pay(t.Context(), home, Payment{To: carol.Address, Amount: 1}))
	other.send(alice.pay(dave, 1, 1))
	wantError(t, ErrInDoubt)(wallet.Settle(t.Context(), Confirmed(home, other), nil))
}

func TestAHeldTransferWithThePaymentsNonceIsNoCommit(t *testing.T) {
	home, other, wallet := newStubHome(), newStubHome(), walletOf(t, alice)
	held := must(walletOf(t, alice).Pay(t.Context(), newStubHome(), invoice)).Transfer
	// The home shows this copy a rival as transfer 1, and so has it sign the key as 2.
	home.send(alice.pay(carol, 1, 1))
	home.submit = timesOut
	wantError(t, ErrPending)(wallet.Pay(t.Context(), home, invoice))
	// In truth it was wrong about the funds too, and transfer 1 is held.
	poor := must(Genesis(map[Address]uint64{alice.Address: 5}, testMembers))
	home.replica, other.replica, other.member = newReplica(poor), newReplica(poor), "m1"
	home.strict = true
	home.send(held)
	other.send(held)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if r, err := wallet.Pay(ctx, Confirmed(boasting{home, held, cancel}, other), invoice); err == nil {
		t.Errorf("got %+v", r)
	}
}

// boasting is a home that passes a held transfer off as committed.
type boasting struct {
	*stubHome
	held   Transfer
	giveUp func()
}

func (boasting) Account(context.Context, Address) (Account, error) {
	return Account{Balance: 100, NextSeq: 2}, nil
}

func (b boasting) Submit(ctx context.Context, t Transfer) error {
	if t == b.held {
		b.giveUp()
	}
	return b.stubHome.Submit(ctx, t)
}

// The wallet takes a pruned transfer for committed, so that word needs confirming too.
func TestPruningIsNoWayAroundConfirmation(t *testing.T) {
	home, forgetful, correct, wallet := newStubHome(), newStubHome(), newStubHome(), walletOf(t, alice)
	forgetful.member, correct.member = "m1", "m2"
	must(wallet.Pay(t.Context(), home, invoice)) // and withheld
	correct.send(alice.pay(dave, 1, 1))
	pruning, pruned := evasive{home, "Submit", witnesscast.ErrPruned}, evasive{forgetful, "Lookup", witnesscast.ErrPruned}
	for _, lying := range []Home{Confirmed(pruning, correct), Confirmed(home, pruned, correct)} {
		if r, err := wallet.Pay(t.Context(), lying, invoice); !errors.Is(err, ErrInDoubt) {
			t.Errorf("got seq %d and %v", r.Seq, err)
		}
	}
	must(wallet.Pay(t.Context(), Confirmed(pruning, pruned), invoice))
}
