package ledger

import (
	"errors"
	"math"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

func TestATransferIsHeldUntilItCanCommit(t *testing.T) {
	r := newReplica(testGenesis())
	r.send(carol.pay(dave, 5, 2), carol.pay(dave, 20, 1), bob.pay(carol, 19, 1))
	if r.wantBalances(t, 100, 31, 19, 0); r.held != 2 {
		t.Fatalf("%d are held, want 2", r.held)
	}
	r.restart()
	r.send(alice.pay(carol, 1, 1))
	r.wantBalances(t, 99, 31, 0, 20)
	r.send(alice.pay(carol, 5, 2))
	if r.wantBalances(t, 94, 31, 0, 25); r.held != 0 {
		t.Errorf("%d are still held", r.held)
	}
}

func TestAFaultyHomeGainsNothing(t *testing.T) {
	paid, thief := alice.pay(bob, 10, 1), newOwner(4)
	altered := func(change func(*Transfer)) []byte {
		transfer := alice.pay(bob, 10, 2)
		change(&transfer)
		return transfer.append(nil)
	}
	signed := func(transfer Transfer) []byte { return transfer.append(nil) }
	attempts := map[string][]byte{
		"a replay":                signed(paid),
		"an equivocation":         signed(alice.pay(thief, 10, 1)),
		"a replay under a seq":    altered(func(t *Transfer) { t.Signature = paid.Signature }),
		"another recipient":       altered(func(t *Transfer) { t.To = thief.Address }),
		"another amount":          altered(func(t *Transfer) { t.Amount = 90 }),
		"another nonce":           altered(func(t *Transfer) { t.Nonce++ }),
		"its own signature":       altered(func(t *Transfer) { t.Signature = thief.signer.Sign(t.Statement(testCluster)) }),
		"another home's account":  signed(bob.pay(thief, 10, 1)),
		"another cluster's":       signed(alice.sign([32]byte{2}, bob.Address, 10, 2)),
		"a zero amount":           signed(alice.pay(bob, 0, 2)),
		"a zero seq":              signed(alice.pay(bob, 1, 0)),
		"a recipient of no home":  signed(alice.sign(testCluster, Address{home: "m9"}, 1, 2)),
		"a home in capitals":      signed(alice.sign(testCluster, Address{home: "M1", key: bob.key}, 1, 2)),
		"a byte too many":         append(signed(alice.pay(bob, 1, 2)), 0),
		"a version of the future": append([]byte{2}, signed(alice.pay(bob, 1, 2))[1:]...),
		"nothing":                 nil,
	}
	for name, data := range attempts {
		r := newReplica(testGenesis())
		r.send(paid)
		before := r.digest()
		if r.deliver(alice.member, data); r.digest() != before || r.discarded != 1 {
			t.Errorf("%s changed the state", name)
		}
		// It used up nothing, and does not spoil a good signature in its batch.
		r.deliver(alice.member, data, signed(alice.pay(carol, 90, 2)), data)
		r.wantBalances(t, 0, 60, 90, 0, 0)
	}
}

func TestAHugeAmountWaitsAndBlocksOnlyItsAccount(t *testing.T) {
	r, neighbour := newReplica(testGenesis()), newOwner(4)
	r.send(alice.pay(neighbour, 40, 1), alice.pay(bob, math.MaxUint64, 2), neighbour.pay(alice, 15, 1), neighbour.pay(bob, 5, 2))
	r.wantBalances(t, 75, 55, 0, 0, 20)
}

// unsigned applies transfers as if their signatures had been checked.
func (r *replica) unsigned(transfers ...Transfer) {
	for _, transfer := range transfers {
		home := r.idOf(transfer.From).home
		r.apply(&message{home: home, seq: r.streams[home].applied + 1, verdict: genuine, transfer: transfer})
	}
}

func TestHeldTransfersTakeNoMemory(t *testing.T) {
	r := newReplica(testGenesis())
	for i := range 5000 {
		r.unsigned(Transfer{From: Address{home: "m3", key: [32]byte{byte(i), byte(i >> 8)}}, To: bob.Address, Amount: 1, Seq: 1})
	}
	if r.save(); r.held != 5000 || len(r.accounts.cache) > r.opening.count {
		t.Errorf("%d are held, and %d accounts are in memory", r.held, len(r.accounts.cache))
	}
}

func TestALongReleaseKeepsNobodyWaiting(t *testing.T) {
	const backlog = 3 * releaseTurns
	r := newReplica(testGenesis())
	for seq := range uint64(backlog) {
		r.unsigned(Transfer{From: carol.Address, To: carol.Address, Amount: 1, Seq: seq + 1})
	}
	r.send(dave.pay(alice, 7, 1), alice.pay(carol, 1, 1), bob.pay(dave, 7, 1))
	if r.wantBalances(t, 106, 43, 1, 0); r.settled() {
		t.Fatal("the backlog went in two steps")
	}
	for r.restart(); !r.settled(); r.save() {
		r.release(releaseTurns)
	}
	for _, seq := range []uint64{1, landmarkSpacing, landmarkSpacing + 1, backlog - 1, backlog} {
		if found, state := r.lookup(r.idOf(carol.Address), seq); state != seqCommitted || found.Seq != seq {
			t.Errorf("seq %d gives %d, in the state %d", seq, found.Seq, state)
		}
	}
}

func TestTheDigestTellsStatesApart(t *testing.T) {
	digests := map[[32]byte]string{}
	for name, play := range map[string]func(*replica){
		"nothing":           func(*replica) {},
		"a payment":         func(r *replica) { r.send(alice.pay(bob, 1, 1)) },
		"another recipient": func(r *replica) { r.send(alice.pay(carol, 1, 1)) },
		"a held one":        func(r *replica) { r.send(alice.pay(bob, 1, 2)) },
		"another held one":  func(r *replica) { r.send(alice.pay(bob, 2, 2)) },
		"a wrong balance": func(r *replica) {
			r.accounts.set(r.idOf(bob.Address), account{balance: 51})
			r.send(alice.pay(bob, 1, 1))
		},
	} {
		r := newReplica(testGenesis())
		play(r)
		if other, same := digests[r.digest()]; same {
			t.Errorf("%s and %s have one digest", name, other)
		}
		digests[r.digest()] = name
	}
}

func TestADamagedRecordIsNoticed(t *testing.T) {
	r := newReplica(testGenesis())
	r.send(alice.pay(bob, 1, 1), alice.pay(bob, 1, 2), carol.pay(bob, 1, 1))
	for _, damage := range []kv.Write{
		{Key: accountKey(r.idOf(carol.Address)), Value: []byte{1}},
		{Key: numberKey(entryPrefix, 1), Value: []byte{1, 1, 1}},
		{Key: numberKey(entryPrefix, 1), Delete: true},
		{Key: numberKey(entryPrefix, 2), Delete: true},
	} {
		disk := r.disk.Clone()
		disk.Apply([]kv.Write{damage})
		if _, err := newBook(testCluster, testMembers, r.genesis, disk, r.tuning); !errors.Is(err, derived.ErrDamaged) {
			t.Errorf("with %+v: got %v", damage, err)
		}
	}
	r.disk.Apply([]kv.Write{{Key: seqKey(heldPrefix, r.idOf(carol.Address), 1), Value: []byte{1}}})
	r.unsigned(alice.pay(carol, 1, 3))
	r.release(1)
	if _, err := r.flush(); !errors.Is(err, derived.ErrDamaged) {
		t.Errorf("with a damaged held transfer: got %v", err)
	}
}

func TestHistoryRefusesAnotherAccountsEntry(t *testing.T) {
	r := newReplica(testGenesis())
	r.send(alice.pay(bob, 1, 1))
	for _, before := range []uint64{1, 2} {
		if _, err := r.history(carol.Address, before, 1); !errors.Is(err, ErrNotFound) {
			t.Errorf("before %d: got %v", before, err)
		}
	}
}
