package ledger

import (
	"errors"
	"os"
	"slices"
	"testing"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/host/derived"
	"github.com/witnesscast/witnesscast/internal/testing/cheat"
)

// grow adds a member, with its ledger.
func (b *bank) grow() int {
	i := b.Add()
	b.ledgers = append(b.ledgers, nil)
	b.start(i)
	return i
}

// rebuild has a member make its ledger anew.
func (b *bank) rebuild(i int) {
	check(b.t, b.ledgers[i].Close())
	check(b.t, os.RemoveAll(b.dir(i)))
	b.start(i)
}

func TestAccountsPassDownAChainOfHeirs(t *testing.T) {
	t.Parallel()
	b, wallet := newBank(t, 5, testGenesis()), walletOf(t, alice)
	payAt := func(i int) error {
		_, err := wallet.Pay(b.ctx, b.ledgers[i], Payment{To: bob.Address, Amount: 10})
		return err
	}
	check(t, payAt(0))
	// One is held for a gap. The other comes from the heir before its time, and never counts.
	b.broadcast(0, alice.sign(b.id, carol.Address, 5, 4))
	b.broadcast(4, alice.sign(b.id, dave.Address, 50, 2))

	b.Remove(0, 4)
	if err := payAt(1); !errors.Is(err, ErrWrongHome) {
		t.Errorf("at a member that is not the heir: %v", err)
	}
	check(t, payAt(4))
	last := b.grow()
	b.Remove(4, last)
	if a := must(b.ledgers[2].Account(b.ctx, alice.Address)); a.Home != "m5" || a.Held != 1 {
		t.Errorf("after two removals the account is %+v", a)
	}
	b.broadcast(last, alice.sign(b.id, dave.Address, 1, 4)) // its seq is taken by the held one
	check(t, payAt(last))
	b.converge(4, 65, 80, 5, 0)

	b.rebuild(1)
	b.stop(2)
	b.start(2)
	b.converge(4, 65, 80, 5, 0)
	if state := must(b.ledgers[1].State(b.ctx)); state.Discarded != 2 || state.Supply != 150 {
		t.Errorf("the rebuilt ledger has %+v", state)
	}
}

func TestANewcomerIsAHome(t *testing.T) {
	t.Parallel()
	b, erin := newBank(t, 4, testGenesis()), newOwner(4)
	erin.home = "m4"
	b.broadcast(0, alice.sign(b.id, erin.Address, 99, 1)) // to nobody, as yet
	newcomer := b.grow()
	check(t, b.ledgers[0].Submit(b.ctx, alice.sign(b.id, erin.Address, 30, 1)))
	b.converge(1, 70)
	check(t, b.Node(newcomer).AwaitReady(b.ctx))
	check(t, b.ledgers[newcomer].Submit(b.ctx, erin.sign(b.id, carol.Address, 20, 1)))
	b.rebuild(0)
	b.converge(2, 70, 50, 20)
}

func TestAConvictsAccountsAreFreed(t *testing.T) {
	t.Parallel()
	for name, free := range map[string]func(*bank) (home int){
		"removed": func(b *bank) int { b.Remove(0, 1); return 1 },
		"new key": func(b *bank) int { b.stop(0); b.Rekey(0); b.start(0); return 0 },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b, wallet, payment := newBank(t, 5, testGenesis()), walletOf(t, alice), Payment{To: bob.Address, Amount: 10}
			must(wallet.Pay(b.ctx, b.ledgers[0], payment))
			for i := range b.ledgers {
				b.stop(i)
				cheat.Plant(t, b.Dir(i), b.Dir(0))
				b.start(i)
			}
			for !slices.Contains(b.Node(0).Status().Convicted, "m0") {
				check(t, derived.Pause(b.ctx))
			}
			if err := b.ledgers[0].Submit(b.ctx, alice.sign(b.id, bob.Address, 10, 2)); !errors.Is(err, witnesscast.ErrConvicted) {
				t.Fatalf("at a convicted home: %v", err)
			}
			home := free(b)
			check(t, b.Node(home).AwaitReady(b.ctx))
			must(wallet.Pay(b.ctx, b.ledgers[home], payment))
			b.converge(2, 80, 70)
		})
	}
}
