package beacon

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"slices"
	"testing"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519/extra/ecvrf"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/evidence"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/sharing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

func forBothDealings(t *testing.T, test func(*testing.T, *rig)) {
	t.Run("key", func(t *testing.T) { test(t, newRig(t, withDelay(0))) })
	t.Run("proof", func(t *testing.T) { test(t, newRig(t, withDelay(0), withProofs)) })
}

// age takes every secret past its step, and adds none that can take one.
func (r *rig) age() {
	for source := range wire.MemberID(8) {
		r.deliverSecret(source)
	}
}

func spoilt(note []byte) []byte {
	note[len(note)-20]++
	return note
}

func TestRevealGivesOneStepAtItsAgeWheneverItComes(t *testing.T) {
	forBothDealings(t, func(t *testing.T, r *rig) {
		early, timely, late := secretID{0, 1}, secretID{1, 1}, secretID{2, 1}
		r.publish(9, r.reveal(early))
		for source := range wire.MemberID(3) {
			r.deliverSecret(source)
		}
		if r.publish(9, r.reveal(timely)); r.Status().Steps != 0 {
			t.Fatal("a secret moved the walk before its age")
		}
		r.age()
		r.restart()
		if r.publish(8, spoilt(r.reveal(late))); r.Status().Steps != 2 || r.blamed != 1 {
			t.Fatalf("%d steps, and %d false notes", r.Status().Steps, r.blamed)
		}
		r.publish(9, r.reveal(late), r.reveal(late), r.reveal(timely), r.reveal(early))
		if !r.isKeyed(late) {
			r.publish(9, secondProof(t, r, late))
		}
		if r.Status().Steps != 3 || r.blamed != 1 {
			t.Errorf("three secrets gave %d steps", r.Status().Steps)
		}
	})
}

func TestFalseNoteHidesNoOther(t *testing.T) {
	forBothDealings(t, func(t *testing.T, r *rig) {
		first, second := r.deliverSecret(1), r.deliverSecret(2)
		if r.publish(2, spoilt(r.reveal(first)), []byte{99}, r.reveal(second)); !r.load(second).is(isOpened) || r.blamed != 1 {
			t.Errorf("opened: %v, after %d blames", r.load(second).is(isOpened), r.blamed)
		}
	})
}

// cheat is a secret of member 9, and what can be said of it.
type cheat struct {
	instance
	key, proof, evidence, voucher []byte
}

// deal spoils the seal, or the share of a holder, or with "" nothing.
func (r *rig) deal(spoil string) cheat {
	in, shares := r.issueSecret(9)
	c := cheat{instance: in, key: r.reveal(in.id()), voucher: VoucherNote(9, in.header.Number)}
	switch spoil {
	case "seal":
		in.header.Commitment.Sealed[0]++
	case "share":
		for holder := range shares {
			shares[holder] = shares[holder][:32]
		}
		shares[7][0]++
		in.header.Commitment.Root, shares = sharing.Commit(shares)
	}
	digest := in.header.Digest(r.Cluster.EpochID())
	in.header.Signature = r.keys[9].Sign(wire.HeaderDomain, r.Cluster.ID(), digest[:])
	proof, _ := r.keys[9].Prove(r.Cluster.ID(), sharing.Input(9, in.header.Number))
	c.proof = ProofNote(9, in.header.Number, proof)
	c.evidence = EvidenceNote(evidence.OfBadShares(in.header, []sharing.Share{{Holder: 0, Data: shares[0]}, {Holder: 1, Data: shares[1]}, {Holder: 2, Data: shares[2]}}).In(r.Cluster))
	return c
}

// Members get a header and the notes about it in any order, and must settle it alike.
func TestOnlyTheHeaderDecidesHowASecretIsSettled(t *testing.T) {
	type notes map[wire.MemberID][][]byte
	for name, test := range map[string]struct {
		spoil     string
		notes     func(c, badTwin cheat) notes
		want      standing
		convicted bool
	}{
		"its key":                     {"", func(c, _ cheat) notes { return notes{1: {c.key}} }, isOpened, false},
		"a bare proof":                {"seal", func(c, _ cheat) notes { return notes{8: {c.proof}} }, 0, false},
		"a key that misses the root":  {"share", func(c, _ cheat) notes { return notes{8: {c.key}} }, isBad, true},
		"good shares of a bad root":   {"share", func(c, _ cheat) notes { return notes{1: {c.evidence}} }, isBad, true},
		"shares that open nothing":    {"seal", func(c, _ cheat) notes { return notes{1: {c.evidence}, 8: {c.key, c.proof}} }, isBad, true},
		"evidence against a twin":     {"", func(c, twin cheat) notes { return notes{1: {twin.evidence}, 2: {c.key}} }, isOpened, true},
		"evidence after a conviction": {"share", func(c, twin cheat) notes { return notes{1: {twin.evidence}, 2: {c.evidence}} }, isBad, true},
		"f vouchers, repeated":        {"", func(c, _ cheat) notes { return notes{7: {c.voucher, c.voucher}, 8: {c.voucher}} }, 0, false},
		"f+1 vouchers":                {"seal", func(c, _ cheat) notes { return notes{1: {c.voucher}, 2: {c.voucher}, 3: {c.voucher}} }, isBad, false},
		"a publisher's second try":    {"", func(c, _ cheat) notes { return notes{8: {spoilt(slices.Clone(c.key)), c.key}} }, 0, false},
		"a false key, and a true one": {"", func(c, _ cheat) notes { return notes{1: {spoilt(slices.Clone(c.key))}, 2: {c.key}} }, isOpened, false},
	} {
		for _, headerFirst := range []bool{true, false} {
			r := newRig(t, withDelay(0))
			twin := r.deal("seal")
			r.issued[9]--
			c := r.deal(test.spoil)
			if headerFirst {
				r.deliver(c.instance, OnTime)
			}
			said := test.notes(c, twin)
			for publisher := range wire.MemberID(rigMembers - 1) {
				r.publish(publisher, said[publisher]...)
			}
			if !headerFirst {
				r.missed = append(r.missed, c.instance)
				r.restart()
			}
			r.age()
			got, steps := r.load(c.id()).standing&isSettled, r.Status().Steps
			if got != test.want || (steps == 1) != (got == isOpened) || r.Convicted(9) != test.convicted || len(r.firstKeys(claimsTable, nil, 1)) > 0 {
				t.Errorf("%s, header first %v: settled as %d, with %d steps; convicted: %v", name, headerFirst, got, steps, r.Convicted(9))
			}
		}
	}
}

func TestViewIsStaleWhileASecretIsPastItsStepAndUnsettled(t *testing.T) {
	r := newRig(t, corruptible)
	hidden := r.deliverSecret(9)
	r.live(r.Cluster.CorruptionTime/3, rigMembers, r.stayFresh)
	r.live(r.Cluster.CorruptionTime/3, rigMembers, func() {})
	if r.restart(); !r.Stale() || !r.shared[hidden] {
		t.Fatalf("stale: %v; its share was sent: %v", r.Stale(), r.shared[hidden])
	}
	r.publish(3, r.reveal(hidden))
	r.stayFresh()
}

// Just f+1 correct members may hold shares, and they need not send them together.
func TestSharesOpenASecretHoweverFarApartTheyCome(t *testing.T) {
	r := newRig(t, withDelay(0))
	in, shares := r.issueSecret(9)
	in.share = nil
	r.deliver(in, OnTime)
	r.age()
	for holder := range wire.MemberID(rigFaults + 1) {
		r.Receive(holder+1, append(in.id().append([]byte{revealMessage}), shares[holder+1]...))
		r.wait(r.maxShareRetry())
	}
	if _, notes := r.Attach(100, true); !slices.ContainsFunc(notes, func(note []byte) bool { return slices.Equal(note, r.reveal(in.id())) }) {
		t.Error("the key is not published")
	}
}

func TestSharesOfAYoungSecretAreNotKept(t *testing.T) {
	r := newRig(t, corruptible)
	r.live(r.Cluster.CorruptionTime/8, rigMembers, r.stayFresh)
	in, shares := r.issueSecret(9)
	r.deliver(in, OnTime)
	if r.Receive(8, append(in.id().append([]byte{revealMessage}), shares[8]...)); len(r.reveals.gatherings) > 0 {
		t.Error("a faulty holder can have its shares of every pending secret kept in memory")
	}
}

// secondProof makes another valid proof of the same output, with a random nonce.
func secondProof(t *testing.T, r *rig, id secretID) []byte {
	seed, clusterID, input := r.keys[id.source].Seed(), r.Cluster.ID(), sharing.Input(id.source, id.number)
	subkey := hmac.New(sha256.New, seed[:])
	subkey.Write([]byte("witnesscast/1/key/prove"))
	statement := slices.Concat([]byte("witnesscast/1/\x03vrf"), clusterID[:], input)
	proof, err := ecvrf.ProveWithAddedRandomness(nil, ed25519.NewKeyFromSeed(subkey.Sum(nil)), statement)
	note := ProofNote(id.source, id.number, identity.Proof(proof))
	if _, valid := r.Cluster.Keyring().VerifyProof(int(id.source), input, identity.Proof(proof)); err != nil || !valid || slices.Equal(note, r.reveal(id)) {
		t.Fatal("that is no second proof", err)
	}
	return note
}

func FuzzMessagesAndNotes(f *testing.F) {
	seed := newRig(f, withDelay(2))
	f.Add(seed.reveal(secretID{1, 1}))
	f.Add(VoucherNote(1, 1))
	f.Add(append(secretID{1, 1}.append([]byte{revealMessage}), make([]byte, sharing.Size(rigMembers))...))
	f.Add(secretID{1, 1}.append([]byte{askDatesMessage, 1}))
	f.Add([]byte{datesMessage, 1, 5, 0})
	f.Add([]byte{datesMessage, 2})
	f.Fuzz(func(t *testing.T, data []byte) {
		r := rigOf(t, seed.Cluster, seed.keys)
		r.loseLevel()
		r.deliverSecret(1)
		r.askDates()
		r.dating.round.tag, r.level.running.tag = 1, 2
		r.Receive(3, data)
		r.publish(6, data)
		if r.restart(); len(r.Status().Convicted) > 0 || r.Status().Steps > 0 || r.load(secretID{1, 1}).is(isBad) {
			t.Fatalf("%x gave %+v", data, r.Status())
		}
	})
}

// It reports the share of one core that checking takes at the default pace.
func BenchmarkRevealAt1024Members(b *testing.B) {
	for _, faults := range []int{102, 204, 341} {
		b.Run(fmt.Sprint("faults=", faults), func(b *testing.B) {
			params, _ := cluster.DefaultParams(1024, faults, "wbb")
			c, keys, err := cluster.Synthetic(1024, params, 1)
			if err != nil {
				b.Fatal(err)
			}
			commitment, _ := sharing.Deal(c, keys[0], 0, 1)
			header, key, verifier := &wire.Header{Number: 1, Commitment: commitment}, sharing.KeyOf(c, keys[0], 0, 1), sharing.NewVerifier(c)
			for b.Loop() {
				if _, verdict := sharing.Judge(verifier, header, key); verdict != sharing.Good {
					b.Fatal("the key is refused")
				}
			}
			b.ReportMetric(100*1024*b.Elapsed().Seconds()/float64(b.N)/c.SecretInterval.Seconds(), "%core")
		})
	}
}
