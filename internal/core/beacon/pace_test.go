package beacon

import (
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

func TestOnlyASourceFarAheadOfThePaceIsDelayed(t *testing.T) {
	r := newRig(t, withDelay(10))
	var last time.Time
	for range 100 {
		if r.wait(r.Cluster.SecretInterval); r.EchoAt(1, Unseen{Secret: true, Empty: true, Notes: 1, NoteBytes: revealBytes}).After(r.clock()) {
			t.Fatal("a source that keeps the pace was delayed")
		}
		for range 3 {
			last = r.EchoAt(2, Unseen{Secret: true})
		}
	}
	if !last.After(r.clock()) {
		t.Error("a source at three times the pace was not delayed")
	}
}

func TestWhatUsersNeverSeeHasAnAllowance(t *testing.T) {
	bracha := func(p *cluster.Params) { p.Protocol = cluster.Bracha }
	for name, junk := range map[string]Unseen{
		"large notes":     {Notes: 1, NoteBytes: wire.MaxNoteBytes},
		"many notes":      {Notes: wire.MaxNotes, NoteBytes: wire.MaxNotes * 20},
		"empty instances": {Empty: true},
	} {
		for _, r := range []*rig{newRig(t), newRig(t, bracha)} {
			stored := 0
			for stored < 1<<20 && !r.EchoAt(3, junk).After(r.clock()) {
				stored += max(junk.NoteBytes, emptyBytes)
			}
			if stored > r.burstBytes() {
				t.Errorf("%s under %s: %d bytes pass at once", name, r.Cluster.Protocol, stored)
			}
		}
	}
}

func TestCorrectSourceKeepsWithinItsAllowance(t *testing.T) {
	r, published := newRig(t), 0
	for number := range uint64(maxWaiting) {
		r.awaitTurn(turn{subject: secretID{1, number + 1}, note: KeyNote(1, number+1, [32]byte{})}, 0)
	}
	for number := uint64(1); len(r.turns) > 0; number++ {
		if r.elapsed = r.Wake().Sub(r.Cluster.Created); r.WantsInstance() {
			r.elapsed = r.now - instantOf(r.Cluster.Created)
		}
		if r.Advance(r.clock()); !r.WantsInstance() {
			continue
		}
		commitment, notes := r.Attach(number, false)
		if r.EchoAt(0, Unseen{Secret: commitment != nil, Empty: true, Notes: len(notes), NoteBytes: len(notes) * 43}).After(r.clock()) {
			t.Fatalf("it was delayed after %d notes", published)
		}
		if published += len(notes); commitment == nil && len(notes) == 0 {
			t.Fatal("it asked for an instance, and put nothing in it")
		}
	}
}

func TestSourceThatLeavesItsSecretsToOthersIsDelayedAtAnyInterval(t *testing.T) {
	r := newRig(t, withDelay(0), func(p *cluster.Params) { p.SecretInterval = 0 })
	for range maxOverdue + 1 {
		r.deliverSecret(9)
	}
	r.age()
	var busy, idle time.Time
	for range 100 {
		busy, idle = r.EchoAt(1, Unseen{Secret: true}), r.EchoAt(9, Unseen{Secret: true})
	}
	if busy.After(r.clock()) || !idle.After(r.clock()) {
		t.Errorf("echoes at %v for a source that reveals, and at %v for one that does not", busy, idle)
	}
}

// A convict's bad secrets fall overdue at over twice the pace, and each needs f+1 vouchers.
func TestManyVouchersDoNotWaitForTheNextSecret(t *testing.T) {
	r := newRig(t, withDelay(1000))
	if r.vouch(secretID{9, 1}); r.WantsInstance() {
		t.Error("one voucher asks for an instance of its own")
	}
	for number := range uint64(4 * wire.MaxNotes) {
		r.vouch(secretID{9, number + 1})
	}
	for number := uint64(1); r.WantsInstance(); number++ {
		r.Attach(number, false)
	}
	if left := len(r.source.vouchers); left >= wire.MaxNotes {
		t.Errorf("%d vouchers wait, and the next secret's instance takes only %d", left, wire.MaxNotes)
	}
}
