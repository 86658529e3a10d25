package beacon

import (
	"crypto/hmac"
	"crypto/sha256"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519/extra/ecvrf"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/sharing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

type rig struct {
	*Beacon
	keys    []*identity.PrivateKey
	store   kv.Memory
	numbers [7]uint64
	blamed  int
}

func (r *rig) Send(wire.MemberID, []byte)  {}
func (r *rig) Blame(wire.MemberID, string) { r.blamed++ }

func newRig(t testing.TB, delay uint64) *rig {
	params, err := cluster.DefaultParams(7, 2, "wbb")
	if err != nil {
		t.Fatal(err)
	}
	params.RevealDelay = delay
	c, keys, err := cluster.Synthetic(7, params, 1)
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{keys: keys}
	r.Beacon, _ = New(Config{Cluster: c, Key: keys[0], Journal: kv.NewJournal(&r.store), Outbox: r}, c.Created)
	return r
}

// restart makes a new beacon from the disk, with its clock at the cluster's birth.
func (r *rig) restart(t testing.TB) {
	writes, err := r.Journal.Take(nil)
	if r.store.Apply(writes); err == nil {
		r.Beacon, err = New(r.Config, r.Cluster.Created)
	}
	if err != nil {
		t.Fatal(err)
	}
}

func (r *rig) deliverSecret(source wire.MemberID) secretID {
	r.numbers[source]++
	r.Delivered(&wire.Header{Source: source, Number: r.numbers[source], Commitment: new(wire.Commitment)}, nil, nil, false)
	return secretID{source, r.numbers[source]}
}

func (r *rig) deliverNote(note []byte) {
	r.Delivered(&wire.Header{Source: 6}, nil, [][]byte{note}, false)
}

func (r *rig) proofOf(id secretID) []byte {
	proof, _ := r.keys[id.source].Prove(r.Cluster.ID(), sharing.Input(id.source, id.number))
	return proofNote(id, proof)
}

func TestAgesMatchANaiveCount(t *testing.T) {
	const delay, dueAge = 16, 24
	r, random := newRig(t, delay), rand.New(rand.NewPCG(1, 1))
	var log []secretID
	for round := range 300 {
		// The busy sources change as time goes by.
		log = append(log, r.deliverSecret(wire.MemberID((min(random.IntN(7), random.IntN(7))+round/60)%7)))
		if random.IntN(10) == 0 {
			r.restart(t)
		}
		for at := max(0, len(log)-90); at < len(log); at++ {
			var counts [7]int
			for _, younger := range log[at+1:] {
				counts[younger.source]++
			}
			slices.Sort(counts[:])
			if age := len(log) - at - 1 - counts[5] - counts[6]; r.load(log[at]).due != (age >= dueAge) {
				t.Fatalf("round %d: at age %d, due is %v", round, age, r.load(log[at]).due)
			}
		}
	}
	if pending := len(r.firstKeys(queueTable, nil, 1000)); pending < dueAge || pending > 90 {
		t.Errorf("%d secrets are still queued", pending)
	}
}

func TestProofGivesOneStepAtItsAgeWheneverItComes(t *testing.T) {
	r := newRig(t, 0)
	early, timely, late := secretID{0, 1}, secretID{1, 1}, secretID{2, 1}
	r.deliverNote(r.proofOf(early))
	for source := range wire.MemberID(3) {
		r.deliverSecret(source)
	}
	if r.deliverNote(r.proofOf(timely)); r.Status().Steps != 0 {
		t.Fatal("a secret moved the walk before its age")
	}
	for source := range wire.MemberID(7) {
		r.deliverSecret(source)
	}
	r.restart(t)
	wrong := r.proofOf(late)
	wrong[len(wrong)-40]++
	if r.deliverNote(wrong); r.Status().Steps != 2 || r.blamed != 1 {
		t.Fatalf("%d steps, and %d false notes", r.Status().Steps, r.blamed)
	}
	for _, id := range []secretID{late, late, timely, early} {
		r.deliverNote(r.proofOf(id))
	}
	if r.deliverNote(secondProof(t, r, late)); r.Status().Steps != 3 || r.blamed != 1 {
		t.Errorf("three secrets gave %d steps", r.Status().Steps)
	}
}

func TestFalseNoteHidesNoOther(t *testing.T) {
	r, first, second := newRig(t, 0), secretID{1, 1}, secretID{2, 1}
	wrong := r.proofOf(first)
	wrong[len(wrong)-40]++
	r.Delivered(&wire.Header{Source: 2}, nil, [][]byte{wrong, wrong, r.proofOf(second)}, false)
	if !r.load(second).proven || r.blamed != 1 {
		t.Errorf("proven: %v, after %d blames", r.load(second).proven, r.blamed)
	}
}

func TestLiarsCannotSkewADate(t *testing.T) {
	const truth, delivered, lie = time.Hour, 10 * time.Hour, 10 * time.Hour
	for name, test := range map[string]struct {
		said    births
		waited  time.Duration
		settled bool
	}{
		"all answer":                  {births{firm: []instant{lie, truth, truth, lie, truth}}, 0, true},
		"two are down":                {births{firm: []instant{truth, truth, truth, truth}}, time.Second, true},
		"two lie, and one is slow":    {births{firm: []instant{lie, truth, truth, lie}}, time.Hour, false},
		"two lie early, one is slow":  {births{firm: []instant{0, truth, truth, 0}}, time.Minute, false},
		"two lie, and one was away":   {births{firm: []instant{lie, truth, truth, lie, truth}, provisional: []instant{delivered}}, 0, true},
		"all got it late":             {births{provisional: []instant{truth, truth, truth, truth}}, time.Second, true},
		"too few, however long after": {births{firm: []instant{lie, lie, truth}}, 100 * time.Hour, false},
	} {
		if born, settled := test.said.settle(2, delivered, delivered+test.waited); settled != test.settled || (settled && born != truth) {
			t.Errorf("%s: born at %v, settled: %v", name, born, settled)
		}
	}
}

func TestClockThatWasSetBackMakesTheViewStale(t *testing.T) {
	r := newRig(t, 10)
	r.Advance(r.Cluster.Created.Add(r.Cluster.CorruptionTime / 2))
	if r.deliverSecret(1); r.Stale() {
		t.Fatal("a young cluster is stale")
	}
	if r.restart(t); !r.Stale() {
		t.Error("it trusts a clock that is behind its own records")
	}
}

// secondProof makes another valid proof of the same output, with a random nonce.
func secondProof(t *testing.T, r *rig, id secretID) []byte {
	seed, clusterID, input := r.keys[id.source].Seed(), r.Cluster.ID(), sharing.Input(id.source, id.number)
	subkey := hmac.New(sha256.New, seed[:])
	subkey.Write([]byte("witnesscast/1/key/prove"))
	statement := slices.Concat([]byte("witnesscast/1/\x03vrf"), clusterID[:], input)
	proof, err := ecvrf.ProveWithAddedRandomness(nil, ed25519.NewKeyFromSeed(subkey.Sum(nil)), statement)
	note := proofNote(id, identity.Proof(proof))
	if _, valid := r.Proofs.VerifyProof(int(id.source), input, identity.Proof(proof)); err != nil || !valid || slices.Equal(note, r.proofOf(id)) {
		t.Fatal("that is no second proof", err)
	}
	return note
}

func TestOnlyASourceFarAheadOfThePaceIsDelayed(t *testing.T) {
	r := newRig(t, 10)
	now, paced, flooding := r.Cluster.Created, &wire.Header{Source: 1, Commitment: new(wire.Commitment)}, &wire.Header{Source: 2, Commitment: new(wire.Commitment)}
	var last time.Time
	for range 100 {
		now = now.Add(r.Cluster.SecretInterval)
		if r.Advance(now); r.EchoAt(paced, 1).After(now) {
			t.Fatal("a source that keeps the pace was delayed")
		}
		for range 3 {
			last = r.EchoAt(flooding, 0)
		}
	}
	if !last.After(now) {
		t.Error("a source at three times the pace was not delayed")
	}
	for range 100 {
		last = r.EchoAt(&wire.Header{Source: 3}, wire.MaxNotes)
	}
	if !last.After(now) {
		t.Error("a flood of notes was not delayed")
	}
}

func FuzzMessagesAndNotes(f *testing.F) {
	seed := newRig(f, 2)
	f.Add(seed.proofOf(secretID{1, 1}))
	f.Add(append(secretID{1, 1}.append([]byte{revealMessage}), make([]byte, sharing.Size(7))...))
	f.Add(secretID{1, 1}.append([]byte{askDatesMessage, 1}))
	f.Add([]byte{datesMessage, 1, 5, 0})
	f.Fuzz(func(t *testing.T, data []byte) {
		r := &rig{keys: seed.keys}
		r.Beacon, _ = New(Config{Cluster: seed.Cluster, Key: seed.Key, Journal: kv.NewJournal(&r.store), Outbox: r}, seed.Cluster.Created)
		r.SetCatchingUp(true)
		r.deliverSecret(1)
		r.askDates()
		r.dating.round.tag = 1
		r.Receive(3, data)
		r.deliverNote(data)
		if r.restart(t); len(r.Status().Convicted) > 0 || r.Status().Steps > 0 {
			t.Fatalf("%x gave %+v", data, r.Status())
		}
	})
}
