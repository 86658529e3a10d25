package ledger

import (
	"context"
	"errors"
	"path/filepath"
	"testing"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/host/derived"
	"github.com/witnesscast/witnesscast/internal/testing/snapshot"
)

func (b *bank) until(condition func() bool) {
	b.t.Helper()
	for !condition() {
		check(b.t, derived.Pause(b.ctx))
	}
}

// inFlight submits a transfer at m0, which has no quorum, and gives up on it.
func (b *bank) inFlight(t Transfer) {
	ctx, cancel := context.WithCancel(b.ctx)
	outcome := make(chan error)
	go func() { outcome <- b.ledgers[0].Submit(ctx, t) }()
	b.until(b.sending)
	cancel()
	if err := <-outcome; !errors.Is(err, context.Canceled) {
		b.t.Fatalf("with no quorum: %v", err)
	}
}

func (b *bank) sending() bool {
	status := b.Node(0).Status()
	return status.Queued+status.OpenInstances > 0
}

func TestNobodySpendsFromASmallOrderAddress(t *testing.T) {
	t.Parallel()
	burn := Address{home: "m0"}
	if _, err := ParseAddress(burn.String()); err == nil {
		t.Error("it passes for an address")
	}
	if _, err := Genesis(map[Address]uint64{burn: 1}, testMembers); err == nil {
		t.Error("it can have an opening balance")
	}
	theft := Transfer{From: burn, To: carol.Address, Amount: 10, Seq: 1}
	// Under version 1, what a home broadcasts must count as it does in every release.
	for strict, stolen := range map[bool]uint64{false: 10, true: 0} {
		r := newReplica(testGenesis())
		r.strict = strict
		r.send(alice.sign(testCluster, burn, 10, 1), theft)
		r.wantBalances(t, 100-stolen, 50, stolen)
	}
	b := newBank(t, 1, soloGenesis())
	theft.To = alice.Address
	for _, err := range b.ledgers[0].SubmitAll(b.ctx, []Transfer{alice.sign(b.id, burn, 10, 1), theft}) {
		wantError(t, ErrInvalid)(Receipt{}, err)
	}
}

func TestTransfersInFlightCannotFreezeAnAccount(t *testing.T) {
	t.Parallel()
	for _, reopen := range []bool{false, true} {
		b := newBank(t, 2, testGenesis())
		pay := func(amount, seq uint64) Transfer { return alice.sign(b.id, bob.Address, amount, seq) }
		check(t, b.ledgers[0].Submit(b.ctx, pay(1, 1)))
		b.stop(1)
		if b.inFlight(pay(99, 2)); reopen {
			check(t, b.ledgers[0].Close())
			b.start(0)
		}
		outcomes := make(chan []error)
		go func() { outcomes <- b.ledgers[0].SubmitAll(b.ctx, []Transfer{pay(10, 2), pay(89, 3)}) }()
		b.start(1)
		if got := <-outcomes; !errors.Is(got[0], ErrConflict) || got[1] == nil || must(b.ledgers[0].State(b.ctx)).Held > 0 {
			t.Errorf("reopened %v: got %v, or a transfer is held", reopen, got)
		}
	}
}

func TestOnePaymentNonceCommitsOnceInABatch(t *testing.T) {
	t.Parallel()
	b := newBank(t, 1, soloGenesis())
	check(t, b.ledgers[0].Submit(b.ctx, alice.sign(b.id, alice.Address, 1, 1)))
	var transfers []Transfer
	for i, nonce := range []uint64{paymentNonce(1), paymentNonce(1), 0} {
		t := Transfer{From: alice.Address, To: alice.Address, Amount: 1, Seq: uint64(i + 2), Nonce: nonce}
		t.Signature = alice.signer.Sign(t.Statement(b.id))
		transfers = append(transfers, t)
	}
	if got := b.ledgers[0].SubmitAll(b.ctx, transfers); got[0] != nil || !errors.Is(got[1], ErrConflict) || got[2] == nil || b.Node(0).Cursor() != 2 {
		t.Errorf("got %v", got)
	}
}

func TestAMemberThatIsCutOffSaysSo(t *testing.T) {
	t.Parallel()
	b := newBank(t, 2, testGenesis())
	b.stop(1)
	l := b.ledgers[0]
	b.until(func() bool { return must(l.State(b.ctx)).NotReady != "" })
	_, _, lookup := l.Lookup(b.ctx, alice.Address, 1)
	_, pay := walletOf(t, alice).Pay(b.ctx, l, Payment{To: bob.Address, Amount: 101})
	for _, err := range []error{lookup, pay, l.Submit(b.ctx, alice.sign(b.id, bob.Address, 101, 1)), l.Submit(b.ctx, alice.sign(b.id, bob.Address, 1, 2))} {
		if !errors.Is(err, witnesscast.ErrNotReady) || errors.Is(err, ErrOverdraft) {
			t.Errorf("got %v", err)
		}
	}
	if must(l.Account(b.ctx, alice.Address)).NotReady == "" {
		t.Error("a balance passes for current")
	}

	outcome := make(chan error)
	go func() { outcome <- l.Submit(b.ctx, alice.sign(b.id, bob.Address, 1, 1)) }()
	b.until(b.sending)
	check(t, l.Close())
	wantError(t, ErrClosed)(Receipt{}, <-outcome)
}

func TestAStartReadsNoForeignMessagesAgain(t *testing.T) {
	t.Parallel()
	b := newBank(t, 1, soloGenesis())
	saved := func() (applied uint64) {
		return must(newBook(b.id, []string{"m0"}, soloGenesis(), b.ledgers[0].store, defaultTuning)).streams[0].applied
	}
	send := func(bytes int) {
		must(b.Node(0).Broadcast(b.ctx, witnesscast.Message{Data: make([]byte, bytes)}))
		must(b.ledgers[0].State(b.ctx))
	}
	for range 4 {
		send(derived.MaxUnsavedBytes / 4)
	}
	if send(1); saved() != 4 {
		t.Errorf("a crash would go back to message %d", saved())
	}
	b.stop(0)
	if b.start(0); saved() != 5 {
		t.Errorf("a start goes back to message %d", saved())
	}
}

// The ledger's directory outlives a restore in which the whole cluster lost a payment.
func TestALedgerForgetsWhatItsClusterHasLost(t *testing.T) {
	t.Parallel()
	for _, overtaken := range []bool{false, true} {
		b := newBank(t, 1, soloGenesis())
		b.stop(0)
		putBack := snapshot.Keep(t, filepath.Join(b.Dir(0), "store"))
		b.start(0)
		check(t, b.ledgers[0].Submit(b.ctx, alice.sign(b.id, newOwner(4).Address, 10, 1)))
		b.stop(0)
		putBack()
		substitute := alice.sign(b.id, newOwner(8).Address, 30, 1)
		if b.Start(0); overtaken {
			b.broadcast(0, substitute)
		}
		b.start(0)
		check(t, b.ledgers[0].Submit(b.ctx, substitute))
		if b.converge(1, 70); len(must(filepath.Glob(b.dir(0)+".outdated"))) != 1 {
			t.Error("the old state was not kept")
		}
	}
}
