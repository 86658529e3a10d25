package ledger

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

// stubHome is m0 on a replica, with a Submit that a test may replace.
type stubHome struct {
	*replica
	submit func(Transfer) error
	rival  *Transfer // shown in place of the real one
	calls  int
	member string
}

func newStubHome() *stubHome { return &stubHome{replica: newReplica(testGenesis()), member: "M0"} }

func (h *stubHome) State(context.Context) (State, error) {
	return State{Member: h.member, ClusterID: h.clusterID}, nil
}

func (h *stubHome) Account(_ context.Context, address Address) (Account, error) {
	id, err := h.homes.locate(address)
	a := h.accounts.peek(id)
	return Account{Balance: a.balance, NextSeq: a.sent + 1, Held: a.held}, err
}

func (h *stubHome) Lookup(_ context.Context, from Address, seq uint64) (Transfer, bool, error) {
	if h.rival != nil {
		return *h.rival, true, nil
	}
	t, state := h.lookup(h.idOf(from), seq)
	if state == seqFree {
		return t, false, ErrNotFound
	}
	return t, state == seqCommitted, nil
}

func (h *stubHome) Submit(_ context.Context, t Transfer) error {
	if h.calls++; h.submit != nil {
		defer func() { h.submit = nil }()
		return h.submit(t)
	}
	h.send(t)
	if winner, _ := h.lookup(h.idOf(t.From), t.Seq); !winner.sameOrder(t) {
		return ErrConflict
	}
	return nil
}

func walletOf(t testing.TB, o owner) *Wallet {
	path := filepath.Join(t.TempDir(), "wallet")
	check(t, os.WriteFile(path, (&walletContents{address: o.Address, seed: o.seed}).encode(), 0o600))
	return must(OpenWallet(path))
}

func TestARefusedPaymentUsesUpNothing(t *testing.T) {
	home := newStubHome()
	home.send(newOwner(4).pay(bob, 5, 1), bob.pay(newOwner(4), 1, 1))
	for _, c := range []struct {
		from    owner
		payment Payment
		want    error
	}{
		{alice, Payment{To: bob.Address, Amount: 101}, ErrOverdraft},
		{alice, Payment{To: bob.Address}, ErrInvalid},
		{alice, Payment{To: bob.Address, Amount: 1, Key: "invoice 1\r"}, ErrInvalid},
		{alice, Payment{To: bob.Address, Amount: 1, Key: "\ufeffinvoice 1"}, ErrInvalid},
		{alice, Payment{To: Address{home: "m9"}, Amount: 1}, ErrUnknownHome},
		{alice, Payment{Amount: 1}, ErrUnknownHome},
		{bob, Payment{To: alice.Address, Amount: 1}, ErrWrongHome},
		{newOwner(4), Payment{To: alice.Address, Amount: 1}, ErrOutOfTurn},
	} {
		wallet := walletOf(t, c.from)
		if _, err := wallet.Pay(t.Context(), home, c.payment); !errors.Is(err, c.want) {
			t.Errorf("got %v, want %v", err, c.want)
		}
		if home.calls > 0 || must(loadWallet(wallet.path)).of(testCluster).pending != nil {
			t.Fatalf("a transfer was signed despite %v", c.want)
		}
	}
}

// Each way to cut a payment short leaves the transfer saved. It is then finished by
// the same payment, by another, or on its own.
func TestAnInterruptedPaymentIsSettledFirst(t *testing.T) {
	payment := Payment{To: bob.Address, Amount: 10}
	cuts := map[string]func(*stubHome, *Payment){
		"before it arrives": func(h *stubHome, _ *Payment) { h.submit = func(Transfer) error { return context.DeadlineExceeded } },
		"after it commits": func(h *stubHome, _ *Payment) {
			h.submit = func(t Transfer) error { h.send(t); return context.DeadlineExceeded }
		},
		"by a refusal":          func(h *stubHome, _ *Payment) { h.submit = func(Transfer) error { return ErrOverdraft } },
		"before it is recorded": func(_ *stubHome, p *Payment) { p.Record = func(Receipt) error { return os.ErrClosed } },
	}
	for name, cut := range cuts {
		interrupted := func() (*Wallet, *stubHome) {
			home, wallet, first := newStubHome(), walletOf(t, alice), payment
			cut(home, &first)
			if _, err := wallet.Pay(t.Context(), home, first); !errors.Is(err, ErrPending) {
				t.Fatalf("%s: got %v", name, err)
			}
			return must(OpenWallet(wallet.path)), home
		}

		wallet, home := interrupted()
		if r := must(wallet.Pay(t.Context(), home, payment)); !r.Resumed || r.Seq != 1 {
			t.Errorf("%s: the retry gave %+v", name, r)
		}
		home.wantBalances(t, 90, 60)
		must(wallet.Pay(t.Context(), home, payment))
		home.wantBalances(t, 80, 70)

		wallet, home = interrupted()
		var seqs []uint64
		must(wallet.Pay(t.Context(), home, Payment{To: carol.Address, Amount: 10, Record: func(r Receipt) error { seqs = append(seqs, r.Seq); return nil }}))
		if home.wantBalances(t, 80, 60, 10); len(seqs) != 2 {
			t.Errorf("%s: the seqs %v were recorded", name, seqs)
		}

		wallet, home = interrupted()
		must(wallet.Pay(t.Context(), home, Payment{To: carol.Address, Amount: 10}))
		if r := must(wallet.Pay(t.Context(), home, payment)); !r.Resumed || r.Seq != 1 {
			t.Errorf("%s: the retry after another payment gave %+v", name, r)
		}
		must(wallet.Pay(t.Context(), home, payment))
		home.wantBalances(t, 70, 70, 10)

		wallet, home = interrupted()
		must(wallet.Settle(t.Context(), home, nil))
		if _, err := wallet.Settle(t.Context(), home, nil); !errors.Is(err, ErrNotFound) {
			t.Errorf("%s: a second Settle gave %v", name, err)
		}
		home.wantBalances(t, 90, 60)
	}
}

func TestATransferIsOnDiskBeforeItIsSent(t *testing.T) {
	home, wallet := newStubHome(), walletOf(t, alice)
	home.submit = func(sent Transfer) error {
		if saved := must(loadWallet(wallet.path)).of(testCluster).pending.Transfer; saved != sent {
			t.Errorf("sent %+v, with %+v saved", sent, saved)
		}
		return nil
	}
	must(wallet.Pay(t.Context(), home, Payment{To: bob.Address, Amount: 1}))
}

func TestASavedTransferThatLostIsPaidAnew(t *testing.T) {
	home, wallet, payment := newStubHome(), walletOf(t, alice), Payment{To: bob.Address, Amount: 10}
	home.submit = func(Transfer) error { home.send(alice.pay(carol, 1, 1)); return context.Canceled }
	_, _ = wallet.Pay(t.Context(), home, payment)
	if r := must(wallet.Pay(t.Context(), home, payment)); r.Resumed || r.Seq != 2 {
		t.Errorf("got %+v", r)
	}
	home.wantBalances(t, 89, 60, 1)
}

func TestAHomeCannotMakeUpAConflict(t *testing.T) {
	for name, rival := range map[string]func(own Transfer) Transfer{
		"the transfer itself": func(own Transfer) Transfer { return own },
		"a forgery":           func(own Transfer) Transfer { own.Amount++; return own },
		"another seq":         func(Transfer) Transfer { return alice.pay(bob, 1, 2) },
		"another account":     func(Transfer) Transfer { return bob.pay(bob, 1, 1) },
	} {
		home, wallet := newStubHome(), walletOf(t, alice)
		home.submit = func(own Transfer) error { home.rival = new(rival(own)); return ErrConflict }
		if _, err := wallet.Pay(t.Context(), home, Payment{To: bob.Address, Amount: 1}); !errors.Is(err, ErrPending) || errors.Is(err, ErrConflict) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestATransferStaysPendingInItsOwnCluster(t *testing.T) {
	first, second, wallet, payment := newStubHome(), newStubHome(), walletOf(t, alice), Payment{To: bob.Address, Amount: 10}
	first.submit = func(Transfer) error { return context.Canceled }
	_, _ = wallet.Pay(t.Context(), first, payment)
	second.clusterID, second.submit = [32]byte{2}, func(Transfer) error { return nil }
	if _, err := wallet.Pay(t.Context(), second, payment); !errors.Is(err, ErrWrongCluster) || second.calls > 0 {
		t.Fatalf("at a home that names another cluster: %v", err)
	}
	named := payment
	named.Cluster = second.clusterID
	if must(wallet.Pay(t.Context(), second, named)).Resumed || !must(wallet.Pay(t.Context(), first, payment)).Resumed {
		t.Error("the clusters' transfers were mixed up")
	}
}

func TestADamagedWalletIsRefused(t *testing.T) {
	good := string(testWallet())
	want := must(parseWallet(good))
	for i := range len(good) - 1 {
		if i%16 != 0 && strings.Trim(good[max(i-3, 0):min(i+3, len(good))], "0123456789abcdef") == "" {
			continue // Each digit costs three signatures.
		}
		for _, damaged := range []string{good[:i], good[:i] + string(good[i]^1) + good[i+1:]} {
			got, err := parseWallet(damaged)
			if err == nil && (got.seed != want.seed || got.address != want.address || !reflect.DeepEqual(got.clusters, want.clusters)) {
				t.Fatalf("damage at byte %d goes unnoticed", i)
			}
			if secret := good[len(good)-60 : len(good)-40]; err != nil && strings.Contains(err.Error(), secret) {
				t.Fatalf("the error quotes the key: %v", err)
			}
		}
	}
}

func TestCreateWallet(t *testing.T) {
	path := filepath.Join(t.TempDir(), "wallet")
	made := must(CreateWallet(path, "Bank-1"))
	if _, err := CreateWallet(path, "m0"); !errors.Is(err, os.ErrExist) {
		t.Errorf("a second wallet in one file: %v", err)
	}
	if got := must(OpenWallet(path)).Address(); got != made.Address() || got.Home() != "bank-1" {
		t.Errorf("got %s, want %s", got, made.Address())
	}
}
