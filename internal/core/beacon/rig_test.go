package beacon

import (
	"encoding/binary"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/sharing"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// rig is member 0's beacon, and peers that answer it from the true history.
type rig struct {
	*Beacon
	t     testing.TB
	keys  []*identity.PrivateKey
	store kv.Memory
	// elapsed is the true time since the cluster was made, and skew the error of the clock.
	elapsed, skew time.Duration
	// issued counts each source's instances, and births has the true times of the secrets.
	issued []uint64
	births map[secretID]time.Duration
	missed []instance

	questions []question
	// mute peers answer nothing, and liars call every secret new.
	mute, liars map[wire.MemberID]bool
	shared      map[secretID]bool
	blamed      int
	// gotLate, unless nil, says that a peer has only just delivered a secret.
	gotLate func(wire.MemberID, secretID) bool
}

type instance struct {
	header *wire.Header
	share  []byte
	notes  [][]byte
}

// question is a request for dates, or with no data one for progress.
type question struct {
	to   wire.MemberID
	data []byte
}

func (r *rig) Send(to wire.MemberID, data []byte) {
	switch data[0] {
	case askDatesMessage:
		r.questions = append(r.questions, question{to, data})
	case revealMessage:
		r.shared[idIn(data[:1+idBytes])] = true
	}
}

func (r *rig) AskProgress(peer wire.MemberID) { r.questions = append(r.questions, question{to: peer}) }
func (r *rig) Blame(wire.MemberID, string)    { r.blamed++ }

func withDelay(delay uint64) func(*cluster.Params) {
	return func(p *cluster.Params) { p.RevealDelay = delay }
}

func withProofs(p *cluster.Params) { p.Dealing = cluster.ProofDealing }

// corruptible has k ≤ f, and the planner's pace on a small torus.
func corruptible(p *cluster.Params) {
	p.Witnesses.K, p.Witnesses.Dims, p.Witnesses.Side = 2, 2, 3
	planned(p)
}

func planned(p *cluster.Params) {
	paced, _ := p.Plan(rigMembers).Paced()
	p.SecretInterval, p.RevealDelay = paced.SecretInterval, paced.RevealDelay
}

const rigMembers, rigFaults = 10, 2

func newRig(t testing.TB, changes ...func(*cluster.Params)) *rig {
	params, err := cluster.DefaultParams(rigMembers, rigFaults, "wbb")
	if err != nil {
		t.Fatal(err)
	}
	for _, change := range changes {
		change(&params)
	}
	c, keys, err := cluster.Synthetic(rigMembers, params, 1)
	if err != nil {
		t.Fatal(err)
	}
	return rigOf(t, c, keys)
}

func rigOf(t testing.TB, c *cluster.Cluster, keys []*identity.PrivateKey) *rig {
	r := &rig{
		t: t, keys: keys, issued: make([]uint64, 2*c.Size()), births: map[secretID]time.Duration{},
		mute: map[wire.MemberID]bool{}, liars: map[wire.MemberID]bool{}, shared: map[secretID]bool{},
	}
	journal := kv.NewJournal(&r.store)
	config := Config{Cluster: c, Key: keys[0], Journal: journal, Log: archive.OpenLog(journal, 2*c.Size()), Outbox: r, Founding: true}
	r.Beacon, _ = New(config, c.Created)
	return r
}

func (r *rig) clock() time.Time { return r.Cluster.Created.Add(r.elapsed + r.skew) }

func (r *rig) flush() {
	writes, err := r.Journal.Take(nil)
	if r.store.Apply(writes); err != nil {
		r.t.Fatal(err)
	}
}

// restart makes a new beacon from the disk. It gets what it missed, source by
// source as in catch-up, and then its peers' answers.
func (r *rig) restart() {
	r.flush()
	config := r.Config
	config.Founding = false
	var err error
	if r.Beacon, err = New(config, r.clock()); err != nil {
		r.t.Fatal(err)
	}
	r.catchUp()
	r.wait(0)
}

func (r *rig) catchUp() {
	for source := range wire.MemberID(r.Cluster.Slots()) {
		for _, in := range r.missed {
			if in.header.Source == source {
				r.deliver(in, Missed)
			}
		}
	}
	r.missed = nil
}

// wait lets time pass with the member running, and its peers answering.
func (r *rig) wait(span time.Duration) {
	for end := r.elapsed + span; ; {
		r.Advance(r.clock())
		for len(r.questions) > 0 {
			next := r.questions[0]
			if r.questions = r.questions[1:]; !r.mute[next.to] {
				r.answer(next)
			}
		}
		r.flush()
		pause := r.Wake().Sub(r.clock())
		if r.Wake().IsZero() {
			pause = time.Hour
		}
		if r.elapsed >= end && pause > 20*time.Millisecond {
			return
		}
		r.elapsed += min(pause, max(end-r.elapsed, 20*time.Millisecond))
	}
}

func (r *rig) answer(q question) {
	if q.data == nil {
		var marks []wire.Mark
		for source, count := range r.issued {
			if r.liars[q.to] {
				count += 1000
			}
			marks = append(marks, wire.Mark{Source: wire.MemberID(source), Delivered: count})
		}
		r.Progress(q.to, marks)
		return
	}
	d := wire.NewDecoder(q.data[1:])
	dates := binary.AppendUvarint([]byte{datesMessage}, d.Uvarint())
	for d.More() {
		id := idIn(d.Take(idBytes))
		ago := r.elapsed - r.births[id]
		if r.liars[q.to] || (r.gotLate != nil && r.gotLate(q.to, id)) {
			ago = 0
		}
		dates = append(binary.AppendUvarint(dates, uint64(ago/time.Millisecond)+1), 0)
	}
	r.Receive(q.to, dates)
}

// issue makes a source's next instance.
func (r *rig) issue(source wire.MemberID, notes ...[]byte) instance {
	r.issued[source]++
	return instance{header: &wire.Header{Source: source, Number: r.issued[source]}, notes: notes}
}

func (r *rig) issueSecret(source wire.MemberID) (instance, [][]byte) {
	in := r.issue(source)
	commitment, shares := sharing.Deal(r.Cluster, r.keys[source], source, in.header.Number)
	in.header.Commitment, in.share, r.births[in.id()] = commitment, shares[0], r.elapsed
	return in, shares
}

func (in instance) id() secretID { return secretID{in.header.Source, in.header.Number} }

func (r *rig) deliver(in instance, arrival Arrival) {
	r.Log.Append(in.header, in.header.Digest(r.Cluster.EpochID()), 0, false)
	r.Delivered(in.header, in.share, in.notes, arrival)
	r.flush()
}

func (r *rig) deliverSecret(source wire.MemberID) secretID {
	in, _ := r.issueSecret(source)
	r.deliver(in, OnTime)
	return in.id()
}

func (r *rig) publish(publisher wire.MemberID, notes ...[]byte) {
	r.deliver(r.issue(publisher, notes...), OnTime)
}

func (r *rig) reveal(id secretID) []byte {
	if r.isKeyed(id) {
		return KeyNote(id.source, id.number, sharing.KeyOf(r.epochOf(id), r.keys[id.source], id.source, id.number))
	}
	proof, _ := r.keys[id.source].Prove(r.Cluster.ID(), sharing.Input(id.source, id.number))
	return ProofNote(id.source, id.number, proof)
}

// live runs the cluster at its pace for a span, with so many sources, and calls
// look after each secret. With no look, the member is away. Each secret is revealed
// at once, which changes nothing: its step waits for its age.
func (r *rig) live(span time.Duration, sources int, look func()) {
	gap := r.Cluster.SecretInterval / time.Duration(r.Cluster.Size())
	for end := r.elapsed + span; r.elapsed < end; {
		if place := int(r.elapsed / gap % time.Duration(r.Cluster.Size())); place < sources {
			in, _ := r.issueSecret(r.Cluster.Roll()[place])
			if in.notes = [][]byte{r.reveal(in.id())}; look == nil {
				r.missed = append(r.missed, in)
			} else {
				r.deliver(in, OnTime)
				look()
			}
		}
		if pause := gap - r.elapsed%gap; look == nil {
			r.elapsed += pause
		} else {
			r.wait(pause)
		}
	}
}

func (r *rig) stayFresh() {
	r.t.Helper()
	if why := r.WhyStale(); why != "" {
		r.t.Fatalf("stale after %v: %s", r.elapsed, why)
	}
}
