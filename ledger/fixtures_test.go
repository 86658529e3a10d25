package ledger

import (
	"context"
	"crypto/sha256"
	"fmt"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

var (
	testMembers = []string{"m0", "m1", "m2", "m3"}
	testCluster = [32]byte{1}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func testContext(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	return ctx
}

// owner is an account with a key that follows from its number.
type owner struct {
	Address
	seed   [32]byte
	signer *identity.PlainSigner
	member wire.MemberID
}

func newOwner(number int) owner {
	o := owner{seed: sha256.Sum256(fmt.Append(nil, "owner ", number)), member: wire.MemberID(number % len(testMembers))}
	o.signer = identity.NewPlainSigner(o.seed)
	o.Address = Address{home: testMembers[o.member], key: o.signer.Public()}
	return o
}

var alice, bob, carol, dave = newOwner(0), newOwner(1), newOwner(2), newOwner(3)

func (o owner) sign(clusterID [32]byte, to Address, amount, seq uint64) Transfer {
	t := Transfer{From: o.Address, To: to, Amount: amount, Seq: seq}
	t.Signature = o.signer.Sign(t.Statement(clusterID))
	return t
}

func (o owner) pay(to owner, amount, seq uint64) Transfer {
	return o.sign(testCluster, to.Address, amount, seq)
}

func testGenesis() []byte {
	return must(Genesis(map[Address]uint64{alice.Address: 100, bob.Address: 50}, testMembers))
}

// replica is a book on a disk in memory.
type replica struct {
	*book
	genesis []byte
	disk    *kv.Memory
	tuning  tuning
}

func newReplica(genesis []byte) *replica {
	r := &replica{genesis: genesis, disk: new(kv.Memory), tuning: defaultTuning}
	r.restart()
	return r
}

func (r *replica) restart() {
	r.book = must(newBook(testCluster, testMembers, r.genesis, r.disk, r.tuning))
}

func (r *replica) save() { r.disk.Apply(must(r.flush())) }

// deliver is a step with a home's next messages.
func (r *replica) deliver(home wire.MemberID, data ...[]byte) {
	var messages []message
	for i := range data {
		messages = append(messages, r.homes.screen(home, r.streams[home].applied+uint64(i)+1, Topic, data[i]))
	}
	verify(testCluster, messages)
	for i := range messages {
		r.apply(&messages[i])
	}
	r.release(releaseTurns)
	r.save()
}

// send delivers each transfer from its own home.
func (r *replica) send(transfers ...Transfer) {
	for _, t := range transfers {
		r.deliver(r.idOf(t.From).home, t.append(nil))
	}
}

func (r *replica) account(a Address) account { return r.accounts.peek(r.idOf(a)) }

func (r *replica) wantBalances(t *testing.T, want ...uint64) {
	t.Helper()
	for i, balance := range want {
		if got := r.account(newOwner(i).Address).balance; got != balance {
			t.Errorf("account %d has %d, want %d", i, got, balance)
		}
	}
}
