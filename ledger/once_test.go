package ledger

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/internal/testing/snapshot"
)

var invoice = Payment{To: bob.Address, Amount: 10, Key: "invoice 1"}

func timesOut(Transfer) error { return context.DeadlineExceeded }

func wantError(t *testing.T, want error) func(Receipt, error) {
	return func(r Receipt, err error) {
		t.Helper()
		if !errors.Is(err, want) {
			t.Fatalf("got %+v and %v, want %v", r, err, want)
		}
	}
}

func registerOf(w *Wallet) string {
	return must(filepath.Glob(filepath.Join(filepath.Dir(w.path), ".*.register1")))[0]
}

func TestAKeyPaysOnceFromAnyCopy(t *testing.T) {
	home, wallet := newStubHome(), walletOf(t, alice)
	putBack := snapshot.Keep(t, wallet.path)
	home.submit = timesOut
	wantError(t, ErrPending)(wallet.Pay(t.Context(), home, invoice))
	wantError(t, ErrKeyReused)(wallet.Pay(t.Context(), home, Payment{To: bob.Address, Amount: 9, Key: invoice.Key}))
	// Neither an equal payment with no key, nor one with another, is its retry.
	must(wallet.Pay(t.Context(), home, Payment{To: bob.Address, Amount: 10}))
	must(wallet.Pay(t.Context(), home, Payment{To: bob.Address, Amount: 10, Key: "invoice 2"}))

	damaged := must(os.ReadFile(registerOf(wallet)))
	damaged[100] ^= 1
	for _, mishap := range []func(){
		func() {},
		putBack,
		func() { check(t, os.WriteFile(registerOf(wallet), damaged[:len(damaged)-7], 0o600)) },
		func() { wallet = walletOf(t, alice) },
	} {
		mishap()
		if r := must(wallet.Pay(t.Context(), home, invoice)); r.Seq != 1 || !r.Resumed || !r.Committed {
			t.Errorf("the retry gave %+v", r)
		}
		wantError(t, ErrKeyReused)(wallet.Pay(t.Context(), home, Payment{To: carol.Address, Amount: 10, Key: invoice.Key}))
	}
	home.wantBalances(t, 70, 80)
}

func TestAnOldCopyDoesNotReportAPaymentASecondTime(t *testing.T) {
	home, wallet, payment := newStubHome(), walletOf(t, alice), Payment{To: bob.Address, Amount: 10}
	home.submit = timesOut
	wantError(t, ErrPending)(wallet.Pay(t.Context(), home, payment))
	putBack := snapshot.Keep(t, wallet.path)
	must(wallet.Pay(t.Context(), home, payment))
	putBack()
	for range 2 {
		wantError(t, ErrInDoubt)(wallet.Pay(t.Context(), home, payment))
		must(wallet.Pay(t.Context(), home, Payment{To: carol.Address, Amount: 1}))
	}
	must(wallet.Settle(t.Context(), home, nil))
	must(wallet.Pay(t.Context(), home, payment))
	home.wantBalances(t, 78, 70, 2)
}

func TestWhatAHomeHasLostIsSentAgainAndNeverSignedOver(t *testing.T) {
	home, wallet := newStubHome(), walletOf(t, alice)
	must(wallet.Pay(t.Context(), home, invoice))
	must(wallet.Pay(t.Context(), home, Payment{To: carol.Address, Amount: 5}))
	restored := newStubHome()
	if r := must(wallet.Pay(t.Context(), restored, Payment{To: dave.Address, Amount: 1})); r.Seq != 3 {
		t.Errorf("got %+v", r)
	}
	restored.wantBalances(t, 84, 60, 5, 1)

	check(t, os.Remove(registerOf(wallet)))
	forgetful := newStubHome()
	if wantError(t, ErrInDoubt)(wallet.Pay(t.Context(), forgetful, invoice)); forgetful.calls > 0 {
		t.Error("a transfer was sent")
	}
}

// liar is a faulty home. It keeps every transfer that it is sent, and answers as it
// likes with whatever it has kept.
type liar struct {
	*stubHome
	random *rand.Rand
	kept   []Transfer
}

func (l *liar) Account(context.Context, Address) (Account, error) {
	var highest uint64
	for _, t := range l.kept {
		highest = max(highest, t.Seq)
	}
	return Account{Balance: 100, NextSeq: highest + 2 - min(l.random.Uint64N(4), highest+1)}, nil
}

func (l *liar) Lookup(_ context.Context, _ Address, seq uint64) (Transfer, bool, error) {
	for _, at := range l.random.Perm(len(l.kept)) {
		if l.kept[at].Seq == seq {
			return l.kept[at], true, nil
		}
	}
	return Transfer{}, false, ErrNotFound
}

func (l *liar) Submit(_ context.Context, t Transfer) error {
	if !slices.Contains(l.kept, t) {
		l.kept = append(l.kept, t)
	}
	return []error{nil, nil, ErrConflict, context.DeadlineExceeded}[l.random.IntN(4)]
}

// mostCommits is the most transfers of one amount that the home can have committed.
func (l *liar) mostCommits(strict bool) (most uint64) {
	for _, favourite := range []owner{bob, carol, dave} {
		r := newReplica(testGenesis())
		r.strict = strict
		before := r.account(favourite.Address).balance
		for _, first := range []bool{true, false} {
			r.send(slices.DeleteFunc(slices.Clone(l.kept), func(t Transfer) bool { return (t.To == favourite.Address) != first })...)
		}
		most = max(most, r.account(favourite.Address).balance-before)
	}
	return most
}

func TestALyingHomeCannotCommitAKeyTwice(t *testing.T) {
	t.Parallel()
	play := func(seed uint64, copies int) *liar {
		home := &liar{stubHome: newStubHome(), random: rand.New(rand.NewPCG(seed, 0))}
		var wallets []*Wallet
		for range copies {
			wallets = append(wallets, walletOf(t, alice))
		}
		for range 20 {
			payee := newOwner(1 + home.random.IntN(3))
			_, _ = wallets[home.random.IntN(copies)].Pay(t.Context(), home, Payment{To: payee.Address, Amount: 1, Key: fmt.Sprint(payee.member)})
		}
		return home
	}
	var worstWithoutTheRule uint64
	for seed := range uint64(8) {
		one, several := play(seed, 1), play(seed, 4)
		if one.mostCommits(false) > 1 || several.mostCommits(true) > 1 {
			t.Errorf("seed %d: a key has paid twice", seed)
		}
		worstWithoutTheRule = max(worstWithoutTheRule, several.mostCommits(false))
	}
	if worstWithoutTheRule < 2 {
		t.Error("the home is too weak to show that copies need the rule on nonces")
	}
}

func TestAWalletFindsTheTransferThatTookItsNonce(t *testing.T) {
	home, wallet := newStubHome(), walletOf(t, alice)
	home.strict = true
	// The home first shows another transfer in place of the one that it then commits.
	first := must(walletOf(t, alice).Pay(t.Context(), home, invoice))
	home.rival = new(alice.pay(carol, 1, 1))
	home.submit = timesOut
	wantError(t, ErrPending)(wallet.Pay(t.Context(), home, invoice))
	home.rival = nil
	if r := must(wallet.Pay(t.Context(), home, invoice)); r.Transfer != first.Transfer {
		t.Errorf("got %+v", r)
	}
	must(wallet.Pay(t.Context(), home, Payment{To: carol.Address, Amount: 1}))
	home.wantBalances(t, 89, 60, 1)
}

func TestAConfirmedHomeCannotReportWhatItWithholds(t *testing.T) {
	home, other, wallet := newStubHome(), newStubHome(), walletOf(t, alice)
	wantError(t, nil)(Receipt{}, wallet.Bind(t.Context(), testCluster))
	if _, err := wallet.Pay(t.Context(), Confirmed(home, other), invoice); err == nil || !strings.Contains(err.Error(), "twice") {
		t.Errorf("with the home as its own confirmation: %v", err)
	}
	other.member = "m1"
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var withheld Transfer
	home.submit = func(t Transfer) error { withheld = t; cancel(); return nil }
	wantError(t, ErrPending)(wallet.Pay(ctx, Confirmed(home, other), invoice))
	other.send(withheld)
	must(wallet.Pay(t.Context(), Confirmed(home, other), invoice))
}

func TestABoundWalletSignsForNoOtherCluster(t *testing.T) {
	home, wallet := newStubHome(), walletOf(t, alice)
	wantError(t, ErrWrongCluster)(wallet.Pay(t.Context(), home, Payment{To: bob.Address, Amount: 1, Cluster: [32]byte{2}}))
	check(t, wallet.Bind(t.Context(), [32]byte{2}))
	if wantError(t, ErrWrongCluster)(wallet.Pay(t.Context(), home, invoice)); home.calls > 0 {
		t.Error("a transfer was sent")
	}
}

func TestAWalletOfVersion1FinishesItsPayment(t *testing.T) {
	home, path := newStubHome(), filepath.Join(t.TempDir(), "wallet")
	check(t, os.WriteFile(path, must(os.ReadFile("testdata/version1.wallet")), 0o600))
	if r := must(must(OpenWallet(path)).Pay(t.Context(), home, Payment{To: bob.Address, Amount: 10})); !r.Resumed || must(loadWallet(path)).cluster != testCluster {
		t.Errorf("got %+v", r)
	}
	home.wantBalances(t, 90, 60)
}

func init() { workFactor = 4 }

func TestAPassphraseGuardsTheKey(t *testing.T) {
	home, plain := newStubHome(), walletOf(t, alice)
	check(t, plain.SetPassphrase(t.Context(), "caf\u00e9"))
	wallet := must(OpenWallet(plain.path))
	wantError(t, ErrLocked)(wallet.Pay(t.Context(), home, invoice))
	for _, err := range []error{wallet.Unlock("cafe"), wallet.Unlock(""), wallet.SetPassphrase(t.Context(), "")} {
		wantError(t, ErrLocked)(Receipt{}, err)
	}
	check(t, wallet.Unlock("cafe\u0301"))
	must(wallet.Pay(t.Context(), home, invoice))
	if strings.Contains(string(must(os.ReadFile(wallet.path))), fmt.Sprintf("%x", alice.seed)) || !must(OpenWallet(wallet.path)).Locked() {
		t.Error("the key is in the clear")
	}
	if check(t, wallet.SetPassphrase(t.Context(), "")); must(OpenWallet(wallet.path)).Locked() {
		t.Error("the passphrase is still there")
	}
}
