package ledger

import (
	"errors"
	"io"
	"testing"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/snapshot"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

// fill sends other messages until the running members have pruned all that they have now.
func (b *bank) fill(size int) {
	for _, n := range b.Nodes() {
		for end := n.Cursor(); n.Oldest() < end; {
			must(b.Node(0).Broadcast(b.ctx, witnesscast.Message{Data: make([]byte, size)}))
		}
	}
}

func TestPaymentsGoOnAcrossPruning(t *testing.T) {
	t.Parallel()
	b, wallet := newBank(t, 4, testGenesis()), walletOf(t, alice)
	pay := func(key string) {
		must(wallet.Pay(b.ctx, b.ledgers[0], Payment{To: carol.Address, Amount: 10, Key: key}))
	}
	pay("first")
	b.broadcast(2, carol.sign(b.id, dave.Address, 25, 1))
	b.Change(witnesscast.ChangeConfig{RetainBytes: 64 << 10})
	b.stop(3)
	pay("second")
	b.fill(16 << 10)
	for {
		_, err := b.ledgers[0].History(b.ctx, alice.Address, 0, 0)
		if errors.Is(err, witnesscast.ErrPruned) {
			break
		}
		check(t, errors.Join(err, derived.Pause(b.ctx)))
	}

	// One has slept, one is new, one has lost its ledger, and one restarts.
	b.start(3)
	newcomer := b.grow()
	b.rebuild(1)
	b.stop(0)
	b.start(0)
	check(t, b.Node(0).AwaitReady(b.ctx))
	pay("first")
	pay("third")
	b.converge(4, 70, 50, 5, 25)
	if _, _, err := b.ledgers[newcomer].Lookup(b.ctx, alice.Address, 1); !errors.Is(err, witnesscast.ErrPruned) {
		t.Errorf("a pruned transfer gives %v", err)
	}
	b.fill(16 << 10)
	must(walletOf(t, alice).Pay(b.ctx, b.ledgers[0], Payment{To: bob.Address, Amount: 1}))
	b.converge(5, 69, 51)
	for _, n := range b.Nodes() {
		if warnings := n.Status().Warnings; len(warnings) > 0 {
			t.Errorf("%s: %v", n.Name(), warnings)
		}
	}
}

// A faulty home can have any number of transfers held.
func TestAStateThatOutgrowsASnapshotStopsNoLedger(t *testing.T) {
	for failure, stops := range map[error]bool{snapshot.ErrTooLarge: false, io.ErrShortWrite: true} {
		l := &Ledger{book: new(book), saving: new(saving)}
		if err := l.endSaving(errors.Join(failure)); (err != nil) != stops {
			t.Errorf("after %q the ledger ends with %v", failure, err)
		}
	}
}
