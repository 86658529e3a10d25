package ledger

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/wcasttest"
)

// bank is real nodes, each with its ledger.
type bank struct {
	*wcasttest.Cluster
	t       testing.TB
	ctx     context.Context
	id      [32]byte
	ledgers []*Ledger
}

func newBank(t testing.TB, members int, genesis []byte) *bank {
	b := &bank{Cluster: wcasttest.New(t, wcasttest.Options{Members: members, Genesis: genesis}), t: t, ctx: testContext(t), ledgers: make([]*Ledger, members)}
	b.id = b.Node(0).Cluster().ID()
	for i := range members {
		b.start(i)
	}
	t.Cleanup(func() {
		for i := range b.ledgers {
			b.stop(i)
		}
	})
	return b
}

func (b *bank) dir(i int) string { return filepath.Join(b.Dir(i), "ledger") }

func (b *bank) start(i int) { b.ledgers[i] = must(Open(b.Start(i), b.dir(i))) }

func (b *bank) stop(i int) {
	check(b.t, b.ledgers[i].Close())
	b.Stop(i)
}

// converge waits until every running member has committed so many, and compares them.
func (b *bank) converge(committed uint64, balances ...uint64) {
	b.t.Helper()
	var first *Ledger
	for member, l := range b.ledgers {
		if b.Node(member) == nil {
			continue
		}
		first = cmp.Or(first, l)
		check(b.t, l.await(b.ctx, func() bool { return l.book.committed >= committed && l.book.settled() }))
		if got := must(l.State(b.ctx)); got.Committed != committed || got.Digest != must(first.State(b.ctx)).Digest {
			b.t.Errorf("%s differs: %+v", got.Member, got)
		}
		for i, want := range balances {
			if got := must(l.Account(b.ctx, newOwner(i).Address)).Balance; got != want {
				b.t.Errorf("account %d has %d, want %d", i, got, want)
			}
		}
	}
}

func (b *bank) broadcast(member int, t Transfer) {
	must(b.Node(member).Broadcast(b.ctx, witnesscast.Message{Topic: Topic, Data: t.append(nil)}))
}

func TestPaymentsSurviveRestartsAndRebuilds(t *testing.T) {
	t.Parallel()
	b, wallet := newBank(t, 4, testGenesis()), walletOf(t, alice)
	pay := func() { must(wallet.Pay(b.ctx, b.ledgers[0], Payment{To: carol.Address, Amount: 10})) }
	b.broadcast(2, carol.sign(b.id, dave.Address, 25, 1))
	must(b.Node(1).Broadcast(b.ctx, witnesscast.Message{Topic: "other"}))
	pay()
	b.stop(3)
	old := filepath.Join(t.TempDir(), "old")
	check(t, os.CopyFS(old, os.DirFS(b.dir(3))))
	pay()
	b.stop(0)
	b.start(0)
	b.start(3)
	pay()
	b.converge(4, 70, 50, 5, 25)

	// One gets another member's old state, from a log in another order. One gets none.
	for _, i := range []int{1, 2} {
		b.stop(i)
		check(t, os.RemoveAll(b.dir(i)))
	}
	check(t, os.Rename(old, b.dir(1)))
	b.start(1)
	b.start(2)
	b.converge(4, 70, 50, 5, 25)
	if history := must(b.ledgers[2].History(b.ctx, carol.Address, 0, 0)); len(history) != 4 || history[0].Balance != 5 {
		t.Errorf("the history is %+v", history)
	}
}

func TestAPaymentThatTimesOutIsMadeOnce(t *testing.T) {
	t.Parallel()
	b, wallet, payment := newBank(t, 4, testGenesis()), walletOf(t, alice), Payment{To: bob.Address, Amount: 10}
	must(wallet.Pay(b.ctx, b.ledgers[0], payment))
	b.stop(2)
	b.stop(3)
	ctx, cancel := context.WithCancel(b.ctx)
	defer cancel()
	impatient := hookedHome{b.ledgers[0], func(transfer Transfer) {
		must(b.Node(0).Submit(b.ctx, witnesscast.Message{Topic: Topic, Data: transfer.append(nil)}))
		cancel()
	}}
	if _, err := wallet.Pay(ctx, impatient, payment); !errors.Is(err, ErrPending) {
		t.Fatalf("with no quorum: %v", err)
	}
	b.start(2)
	b.start(3)
	if r := must(must(OpenWallet(wallet.path)).Pay(b.ctx, b.ledgers[0], payment)); r.Seq != 2 || !r.Resumed {
		t.Errorf("the retry gave %+v", r)
	}
	b.converge(2, 80, 70)
}

type hookedHome struct {
	*Ledger
	before func(Transfer)
}

func (h hookedHome) Submit(ctx context.Context, t Transfer) error {
	h.before(t)
	return h.Ledger.Submit(ctx, t)
}

func TestTwoCopiesOfAWalletSpendAtOnce(t *testing.T) {
	t.Parallel()
	b, copies := newBank(t, 4, testGenesis()), []*Wallet{walletOf(t, alice), walletOf(t, alice)}
	// Even two equal payments must not both claim the one commit.
	payment, outcomes := Payment{To: bob.Address, Amount: 10}, make([]error, 2)
	var signed, done sync.WaitGroup
	signed.Add(2)
	home := hookedHome{b.ledgers[0], func(Transfer) { signed.Done(); signed.Wait() }}
	for i, wallet := range copies {
		done.Go(func() { _, outcomes[i] = wallet.Pay(b.ctx, home, payment) })
	}
	done.Wait()
	if (outcomes[0] == nil) == (outcomes[1] == nil) || !errors.Is(errors.Join(outcomes...), ErrConflict) {
		t.Fatalf("got %v", outcomes)
	}
	b.converge(1, 90, 60)

	// Both copies still work, and the users of one file take turns.
	for _, wallet := range copies {
		for range 3 {
			done.Go(func() {
				if _, err := wallet.Pay(b.ctx, b.ledgers[0], payment); err != nil {
					t.Error(err)
				}
			})
		}
		done.Wait()
	}
	b.converge(7, 30, 120)
}

func soloGenesis() []byte { return must(Genesis(map[Address]uint64{alice.Address: 100}, testMembers)) }

func TestAnotherClusterTakesNoTransfer(t *testing.T) {
	t.Parallel()
	first, second := newBank(t, 1, soloGenesis()), newBank(t, 1, soloGenesis())
	transfer := alice.sign(first.id, newOwner(4).Address, 10, 1)
	check(t, first.ledgers[0].Submit(first.ctx, transfer))
	if err := second.ledgers[0].Submit(second.ctx, transfer); !errors.Is(err, ErrInvalid) {
		t.Errorf("got %v", err)
	}
	second.broadcast(0, transfer)
	second.converge(0, 100)

	first.stop(0)
	if _, err := Open(second.Node(0), first.dir(0)); err == nil || !strings.Contains(err.Error(), "move that directory away") {
		t.Errorf("with the other's directory: %v", err)
	}
}

func TestSubmitAllJudgesEachTransfer(t *testing.T) {
	t.Parallel()
	b := newBank(t, 2, testGenesis())
	pay := func(amount, seq uint64) Transfer { return alice.sign(b.id, bob.Address, amount, seq) }
	check(t, b.ledgers[0].Submit(b.ctx, pay(10, 1)))
	cases := []struct {
		Transfer
		want error
	}{
		{pay(10, 1), nil}, {pay(11, 1), ErrConflict}, {pay(50, 2), nil}, {pay(41, 3), ErrOverdraft}, {pay(40, 3), nil},
		{pay(1, 5), ErrOutOfTurn}, {pay(0, 4), ErrInvalid}, {bob.sign(b.id, alice.Address, 1, 1), ErrWrongHome},
		{Transfer{}, ErrUnknownHome}, {Transfer{From: alice.Address, To: bob.Address, Amount: 1, Seq: 4}, ErrInvalid},
	}
	var transfers []Transfer
	for _, c := range cases {
		transfers = append(transfers, c.Transfer)
	}
	for i, err := range b.ledgers[0].SubmitAll(b.ctx, transfers) {
		if !errors.Is(err, cases[i].want) {
			t.Errorf("transfer %d: got %v, want %v", i, err, cases[i].want)
		}
	}
	if b.converge(3, 0, 150); b.Node(0).Cursor() != 3 {
		t.Errorf("%d messages were sent, want 3", b.Node(0).Cursor())
	}
}

func TestTheLedgerStopsWithItsNode(t *testing.T) {
	t.Parallel()
	b := newBank(t, 1, soloGenesis())
	b.Stop(0)
	<-b.ledgers[0].Done()
	if _, err := b.ledgers[0].State(b.ctx); !errors.Is(err, ErrClosed) || !errors.Is(b.ledgers[0].Err(), witnesscast.ErrClosed) {
		t.Errorf("got %v and %v", err, b.ledgers[0].Err())
	}
}
