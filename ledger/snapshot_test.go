package ledger

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

func (r *replica) bulk() *derived.Bulk {
	return &derived.Bulk{Apply: func(writes []kv.Write) error { r.disk.Apply(writes); return nil }}
}

// cut does by hand what a Ledger does, with the epoch for a cursor.
func (r *replica) cut(epoch uint32) (state []byte) {
	for r.pass(epoch, true); !r.settled(); {
		r.release(1)
	}
	r.markCut(uint64(epoch), epoch)
	r.save()
	still, out := r.still(r.disk, r.bulk()), new(bytes.Buffer)
	must(0, errors.Join(still.index(context.Background()), still.write(out)))
	r.expired = still.expired
	return out.Bytes()
}

func (r *replica) pruneTo(epoch uint32) {
	for r.letGo(uint64(epoch)); r.hasChores(); r.save() {
		r.doChores()
	}
}

func (r *replica) load(state []byte, epoch uint32) error {
	err := loadState(bytes.NewReader(state), epoch, r.opening, r.bulk())
	if err == nil {
		r.restart()
	}
	return err
}

// One member keeps everything. The others prune, restart and load at random.
func TestSnapshotsAreEqualInAnyOrder(t *testing.T) {
	var owners []owner
	for i := range 7 {
		owners = append(owners, newOwner(i))
	}
	const epochs = 5
	var pruned uint64
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 1))
		s := newScenario(random, owners)
		var states [][]byte
		var whole *replica
		for member := range 5 {
			r := newReplica(must(Genesis(s.opening, testMembers)))
			r.tuning = tuning{cacheLimit: 2 + random.IntN(10), sweepShare: 1 + random.IntN(3), sweepSpacing: 1 + random.Uint64N(90)}
			r.restart()
			for epoch := uint32(1); epoch <= epochs; epoch++ {
				if member > 0 && random.IntN(5) == 0 {
					check(t, r.load(states[epoch-1], epoch))
					continue
				}
				s.playEpoch(random, r, epoch, epochs)
				if state := r.cut(epoch); member == 0 {
					states, whole = append(states, state), r
				} else if !bytes.Equal(state, states[epoch-1]) {
					t.Fatalf("seed %d: member %d differs at cut %d", seed, member, epoch)
				} else {
					r.pruneTo(epoch - random.Uint32N(2))
					r.restart()
				}
			}
			if s.checkSupply(t, r); r.digest() != whole.digest() {
				t.Fatalf("seed %d: member %d has another digest", seed, member)
			}
			for _, o := range owners {
				checkKept(t, r, whole, o.Address)
			}
			pruned += r.pruned
		}
	}
	if pruned < 500 {
		t.Errorf("only %d entries were pruned", pruned)
	}
}

// playEpoch gives a member its share of each stream, in a random order.
func (s *scenario) playEpoch(random *rand.Rand, r *replica, cut, epochs uint32) {
	for range 400 {
		home := random.IntN(len(s.streams))
		if next := int(r.streams[home].applied); next < len(s.streams[home])*int(cut)/int(epochs) {
			m := s.streams[home][next]
			m.epoch = cut - 1
			r.apply(&m)
			r.release(random.IntN(2))
			r.save()
		}
	}
}

// checkKept wants each transfer right, or else said to be pruned.
func checkKept(t *testing.T, r, whole *replica, address Address) {
	t.Helper()
	id, sent := r.idOf(address), r.account(address).sent
	for seq := uint64(1); seq <= sent+2; seq++ {
		got, state := r.lookup(id, seq)
		if want, wantState := whole.lookup(id, seq); (got != want || state != wantState) && (state != seqGone || seq >= sent) {
			t.Fatalf("seq %d of %d is %+v (%d), want %+v", seq, sent, got, state, want)
		}
	}
	var seen int
	page, err := r.history(address, 0, 2)
	for ; len(page) > 0; page, err = r.history(address, page[len(page)-1].Number, 2) {
		seen += len(page)
	}
	if all := must(whole.history(address, 0, 1000)); (seen < len(all)) != errors.Is(err, witnesscast.ErrPruned) {
		t.Fatalf("the history ends after %d of %d entries with %v", seen, len(all), err)
	}
	check(t, r.journal.Err())
}

func TestAStateThatDoesNotAddUpIsRefused(t *testing.T) {
	r := newReplica(testGenesis())
	r.send(alice.pay(carol, 77, 1))
	state := r.cut(1)
	richer := bytes.Replace(state, append(carol.key[:], 77), append(carol.key[:], 78), 1)
	for _, bad := range [][]byte{richer, state[:len(state)-1], {0, 1, 0, 'z'}, {9, 1, 0, 'a'}} {
		if err := newReplica(testGenesis()).load(bad, 1); !errors.Is(err, derived.ErrBadState) {
			t.Errorf("got %v", err)
		}
	}
}

func TestTheStoreStaysLevelAndNoncesExpireAtOneCut(t *testing.T) {
	r := newReplica(testGenesis())
	r.strict = true
	pay := func(epoch uint32, nonce uint64) (counts bool) {
		before := r.committed
		r.apply(&message{epoch: epoch, seq: r.streams[0].applied + 1, verdict: genuine,
			transfer: Transfer{From: alice.Address, To: alice.Address, Amount: 1, Seq: before + 1, Nonce: paymentNonce(nonce)}})
		return r.committed > before
	}
	var records []int
	for epoch := range uint32(3 * nonceEpochs) {
		for i := range uint64(landmarkSpacing) {
			pay(epoch, uint64(epoch)<<8+i)
		}
		if epoch > nonceEpochs && (pay(epoch, uint64(epoch-nonceEpochs)<<8) || !pay(epoch, uint64(epoch-nonceEpochs-1)<<8+1)) {
			t.Fatalf("in epoch %d a nonce has expired early, or late", epoch)
		}
		r.cut(epoch + 1)
		r.pruneTo(epoch + 1)
		records = append(records, 0)
		check(t, r.disk.Scan([]byte{1}, nil, func(_, _ []byte) bool { records[epoch]++; return true }))
	}
	if middle, last := records[2*nonceEpochs+2], records[len(records)-1]; last > middle {
		t.Errorf("the store grew from %d records to %d", middle, last)
	}
}

// forgetful is a home that has pruned all but each account's last transfer.
type forgetful struct{ *stubHome }

func (h forgetful) Lookup(ctx context.Context, from Address, seq uint64) (Transfer, bool, error) {
	if seq < h.account(from).sent {
		return Transfer{}, false, seqPruned(seq)
	}
	return h.stubHome.Lookup(ctx, from, seq)
}

func (h forgetful) Submit(ctx context.Context, t Transfer) error {
	if t.Seq < h.account(t.From).sent {
		return seqPruned(t.Seq)
	}
	return h.stubHome.Submit(ctx, t)
}

func TestAWalletGuessesNothingAboutWhatIsPruned(t *testing.T) {
	home, own, other, ctx := forgetful{newStubHome()}, walletOf(t, alice), walletOf(t, alice), t.Context()
	pay := func(w *Wallet, key string) (Receipt, error) {
		return w.Pay(ctx, home, Payment{To: bob.Address, Amount: 1, Key: key})
	}
	wantDoubt := func(_ Receipt, err error) {
		t.Helper()
		if !errors.Is(err, ErrInDoubt) || !errors.Is(err, witnesscast.ErrPruned) {
			t.Fatalf("got %v", err)
		}
	}
	for _, key := range []string{"a", "b", "c", "a"} {
		must(pay(own, key))
	}
	home.wantBalances(t, 97)

	// A copy that never saw them cannot tell whether the key has paid.
	wantDoubt(pay(other, "a"))
	check(t, other.ForgetPruned(ctx, home, nil))
	if r := must(pay(must(OpenWallet(other.path)), "c")); !r.Resumed {
		t.Errorf("a key that is still kept gave %+v", r)
	}

	// Its payment is cut short, and the other copy goes on until that is pruned.
	lost := Payment{To: bob.Address, Amount: 1, Record: func(Receipt) error { return errors.New("cut short") }}
	if _, err := other.Pay(ctx, home, lost); !errors.Is(err, ErrPending) {
		t.Fatal(err)
	}
	must(pay(own, "d"))
	for _, register := range must(filepath.Glob(filepath.Join(filepath.Dir(other.path), "*register1"))) {
		check(t, os.Remove(register))
	}
	wantDoubt(pay(other, ""))
	check(t, other.ForgetPruned(ctx, home, nil))
	must(pay(other, ""))
	home.wantBalances(t, 94)
}
