package beacon

import (
	"fmt"
	"slices"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/evidence"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// edit shapes the decision that ends an epoch.
type edit func(*rig, *cluster.Decision)

func (r *rig) newCard(id int) cluster.Card {
	key := identity.KeyFromSeed([32]byte{byte(id), byte(r.Cluster.Epoch), 1})
	if id == len(r.keys) {
		r.keys = append(r.keys, nil)
	}
	r.keys[id] = key
	return cluster.Card{Name: cluster.DefaultName(id), Address: fmt.Sprint("127.0.0.1:", 7000+id), Key: key.Public()}
}

func add(r *rig, d *cluster.Decision) { d.Change.Add = append(d.Change.Add, r.newCard(len(r.keys))) }

func rekey(id int) edit {
	return func(r *rig, d *cluster.Decision) { d.Change.Replace = append(d.Change.Replace, r.newCard(id)) }
}

func remove(id int) edit {
	return func(_ *rig, d *cluster.Decision) {
		d.Change.Remove = append(d.Change.Remove, cluster.Removal{Name: cluster.DefaultName(id), Heir: "m0"})
	}
}

func set(change func(*cluster.Params)) edit {
	return func(_ *rig, d *cluster.Decision) { change(&d.Change.Params) }
}

// change cuts the epoch where the log stands. With no edit it is a checkpoint.
func (r *rig) change(edits ...edit) {
	r.t.Helper()
	c := r.Cluster
	d := cluster.Decision{Ends: c.Epoch, EndsID: c.EpochID(), Change: c.NewChange()}
	if len(edits) == 0 {
		d.Change = c.NewCheckpoint()
	}
	for _, length := range r.issued[:c.Slots()] {
		d.Cut = append(d.Cut, cluster.Ending{Length: length, Firm: length})
	}
	for _, edit := range edits {
		edit(r, &d)
	}
	next, err := c.After(&d)
	if err != nil {
		r.t.Fatal(err)
	}
	r.Switch(r.Chain.With(&cluster.Certificate{Decision: d}, next), nil)
	r.wait(0)
}

func (r *rig) committees() (all [][]uint16) {
	for lane := range 64 {
		all = append(all, r.walk.oracle.Committee(lane).Potential)
	}
	return all
}

func (r *rig) seats(member uint16) bool {
	return slices.ContainsFunc(r.committees(), func(v []uint16) bool { return slices.Contains(v, member) })
}

func sixWitnesses(p *cluster.Params) { p.Witnesses.W, p.Witnesses.V = 5, 6 }

func TestNewKeysVoteButAreNoWitnessesUntilTheWalkHasMixed(t *testing.T) {
	r := newRig(t, corruptible, sixWitnesses)
	r.live(corruptionTime*3/4, rigMembers, r.stayFresh)
	before := r.committees()
	r.change(add)
	if r.change(); !slices.EqualFunc(before, r.committees(), slices.Equal) {
		t.Error("adding a member, or a checkpoint, changed a committee")
	}
	r.live(corruptionTime/2, rigMembers+1, func() {
		if r.stayFresh(); r.seats(10) {
			t.Fatalf("the newcomer is a witness after %v", r.elapsed)
		}
	})
	r.restart()
	r.live(corruptionTime/2, rigMembers+1, r.stayFresh)
	if !r.seats(10) {
		t.Error("the newcomer never becomes a witness")
	}
	if r.change(rekey(3), remove(4)); r.seats(3) || r.seats(4) {
		t.Error("a new key, or a member that has left, is a witness")
	}
	if r.change(rekey(5)); !r.probation.tooFew {
		t.Error("it believes committees from a pool that is too small for the accepted risk")
	}
}

// One member takes a step before a change and another after it.
func TestStepMovesItsOwnEpochsMembersWheneverItIsTaken(t *testing.T) {
	var walks [2][]byte
	for i := range walks {
		r := newRig(t, withDelay(0))
		id := r.deliverSecret(1)
		note := r.reveal(id)
		if r.age(); i == 0 {
			r.publish(2, note)
		}
		r.change(add, rekey(1))
		r.publish(2, note)
		r.restart()
		if walks[i], _ = r.walk.oracle.MarshalBinary(); r.Status().Steps != 1 || r.blamed > 0 {
			t.Fatalf("%d steps, and %d false notes", r.Status().Steps, r.blamed)
		}
	}
	if !slices.Equal(walks[0], walks[1]) {
		t.Error("the walks have parted")
	}
}

func TestCutVoidsWhatMightBeItsSourcesToGive(t *testing.T) {
	doubtEnd := func(_ *rig, d *cluster.Decision) { d.Cut[9].Firm-- }
	for name, test := range map[string]struct {
		dealing cluster.Dealing
		changes [][]edit
		old     bool
		void    bool
		stale   bool
	}{
		"a checkpoint":             {changes: [][]edit{nil}},
		"two leavers":              {changes: [][]edit{{remove(1), remove(2), add, add}}},
		"three, one by one":        {changes: [][]edit{{rekey(1)}, nil, {rekey(2)}, {rekey(3)}}, void: true, stale: true},
		"a young end in doubt":     {changes: [][]edit{{add, doubtEnd}}, void: true},
		"an old end in doubt":      {changes: [][]edit{{add, doubtEnd}}, old: true, void: true, stale: true},
		"another torus":            {changes: [][]edit{{set(func(p *cluster.Params) { p.Witnesses.Side += 2 })}}, void: true, stale: true},
		"more faults":              {changes: [][]edit{{set(func(p *cluster.Params) { p.Faults++ })}}, stale: true},
		"from proofs to keys":      {dealing: cluster.ProofDealing, changes: [][]edit{{set(func(p *cluster.Params) { p.Dealing = cluster.KeyDealing })}}, void: true, stale: true},
		"through Bracha, and back": {changes: [][]edit{{set(func(p *cluster.Params) { p.Protocol = cluster.Bracha })}, {func(r *rig, d *cluster.Decision) { d.Change.Params = r.Chain.First().Params }}}, void: true, stale: true},
	} {
		r := newRig(t, corruptible, sixWitnesses, func(p *cluster.Params) { p.Dealing = test.dealing })
		r.live(corruptionTime/8, rigMembers, r.stayFresh)
		id := r.deliverSecret(9)
		note := r.reveal(id)
		if test.old {
			r.live(corruptionTime/8, rigMembers-1, r.stayFresh)
		}
		for _, edits := range test.changes {
			r.change(edits...)
		}
		r.restart()
		r.publish(8, note)
		if void, stale := r.load(id).is(isBad), !r.hasMixed(); void != test.void || stale != test.stale || r.blamed > 0 || len(r.Status().Convicted) > 0 {
			t.Errorf("%s: void is %v, and stale %v; %d false notes", name, void, stale, r.blamed)
		}
		if r.Cluster.Params == r.Chain.First().Params {
			r.live(corruptionTime, r.Cluster.Size(), func() {})
			r.stayFresh()
		}
	}
}

func TestVouchersOfDifferentMembershipsDoNotAddUp(t *testing.T) {
	r := newRig(t, withDelay(100))
	id := r.deliverSecret(1)
	note := VoucherNote(id.source, id.number)
	r.publish(8, note)
	r.publish(9, note)
	r.change(remove(9), add)
	if r.publish(10, note); r.load(id).is(isBad) {
		t.Fatal("f faulty members at a time set a good secret aside")
	}
	r.change()
	r.publish(2, note)
	if r.publish(3, note); !r.load(id).is(isBad) {
		t.Error("a checkpoint lost a voucher")
	}
}

func TestEvidenceIsAgainstAKeyAndWithinAnEpoch(t *testing.T) {
	r := newRig(t, withDelay(100))
	r.change()
	old := r.deal("seal")
	r.deliver(old.instance, OnTime)
	dropped := r.deal("")
	r.issued[9]--
	r.change()
	if r.Equivocated(dropped.header, r.deal("").header); r.Convicted(9) {
		t.Fatal("a dropped instance that was signed again convicts its source")
	}
	r.issued[9]--
	if r.publish(1, old.evidence); !r.Convicted(9) || !r.load(old.id()).is(isBad) {
		t.Fatal("evidence from the last epoch does not count")
	}
	r.change(rekey(9))
	r.publish(2, old.evidence)
	if r.restart(); r.Convicted(9) || r.blamed > 0 {
		t.Fatal("a new key does not start clean")
	}
	again := r.deal("seal")
	r.publish(2, again.evidence)
	r.restart()
	stored, err := evidence.Stored(r.Journal.Reader())
	if err != nil || len(stored) != 2 || !slices.Equal(r.Status().Convicted, []wire.MemberID{9}) {
		t.Fatalf("%d pieces of evidence, %v convicted, and %v", len(stored), r.Status().Convicted, err)
	}
	if stored[0].VerifyIn(r.Chain) != nil || stored[0].Verify(r.Cluster) == nil {
		t.Error("a dealing must be judged by its own epoch, and by no other")
	}
}

// A faulty leader chooses whether such a secret is void. A member that gets it only with
// the cut has no date for it yet, and must not take it for young.
func TestLaggardMixesAnewForAVoidSecretThatMayBeOld(t *testing.T) {
	for _, away := range []bool{false, true} {
		r := newRig(t, corruptible, sixWitnesses)
		r.live(corruptionTime/8, rigMembers, r.stayFresh)
		late, _ := r.issueSecret(9)
		if away {
			r.elapsed += corruptionTime / 8
			r.Advance(r.clock())
		}
		r.deliver(late, Missed)
		r.change(func(r *rig, d *cluster.Decision) {
			d.Change = r.Cluster.NewCheckpoint()
			d.Cut[9].Firm--
		})
		if void, stale := r.load(late.id()).is(isBad), !r.hasMixed(); !void || stale != away {
			t.Errorf("away is %v: void is %v, and stale %v", away, void, stale)
		}
	}
}
