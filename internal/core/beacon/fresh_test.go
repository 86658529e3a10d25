package beacon

import (
	"slices"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

const corruptionTime = cluster.DefaultCorruptionTime

func TestClusterAtThePlannedPaceIsNeverStale(t *testing.T) {
	for _, sources := range []int{rigMembers, rigMembers - rigFaults} {
		r := newRig(t, corruptible, func(p *cluster.Params) { p.Witnesses.Side = 5 }, planned)
		r.live(2*corruptionTime+corruptionTime/2, sources, r.stayFresh)
	}
}

func TestFaultySourcesDoNotMixTheWalk(t *testing.T) {
	r := newRig(t, corruptible)
	for r.elapsed < 2*corruptionTime {
		// Correct sources keep half the pace, and two faulty ones make up for it.
		r.live(r.Cluster.SecretInterval, rigMembers, func() {})
		r.wait(r.Cluster.SecretInterval)
		for i := range wire.MemberID(20) {
			r.publish(8, r.reveal(r.deliverSecret(8+i%2)))
		}
		if r.elapsed > corruptionTime+r.Cluster.SecretInterval && r.walk.mixedSince == 0 && !r.Stale() {
			t.Fatal("it is fresh before any mix")
		}
	}
	if mixing := r.walk.mixing; r.Status().Steps < 3*mixing || r.today()-r.walk.mixedSince < corruptionTime*3/4 {
		t.Errorf("%d steps, of which %d mix; it counts itself mixed within %v", r.Status().Steps, mixing, r.today()-r.walk.mixedSince)
	}
}

func TestOutageLeavesALaggardAsStaleAsTheRest(t *testing.T) {
	for name, skew := range map[string]time.Duration{"right clock": 0, "clock set back": -10 * corruptionTime} {
		r := newRig(t, corruptible)
		r.liars[8], r.liars[9] = true, true
		r.live(corruptionTime/4, rigMembers, r.stayFresh)
		r.live(2*corruptionTime, rigMembers, nil)
		r.elapsed, r.skew = r.elapsed+10*corruptionTime, skew
		r.restart()
		r.live(corruptionTime/4, rigMembers, func() {
			if !r.Stale() || !r.isLevel() {
				t.Fatalf("%s: after the outage, level is %v and stale is %v", name, r.isLevel(), r.Stale())
			}
		})
		r.live(corruptionTime/2, rigMembers, func() {})
		r.stayFresh()
	}
}

func TestLaggardOfARunningClusterIsFreshAndLevelOnceItHasCaughtUp(t *testing.T) {
	year := 365 * 24 * time.Hour
	for name, skew := range map[string]time.Duration{"right clock": 0, "clock ahead": year, "clock behind": -year, "clock an hour behind": -time.Hour} {
		present, r := newRig(t, corruptible), newRig(t, corruptible)
		r.liars[8], r.liars[9] = true, true
		present.live(corruptionTime*3/2, rigMembers, present.stayFresh)
		r.live(corruptionTime, rigMembers, r.stayFresh)
		r.live(present.elapsed-r.elapsed, rigMembers, nil)
		r.skew = skew
		r.restart()
		r.stayFresh()
		for id := range present.births {
			if got, want := r.load(id).standing, present.load(id).standing; got != want {
				t.Fatalf("%s: secret %v stands at %d, and at %d for a member that stayed", name, id, got, want)
			}
		}
		if !slices.Equal(r.Status().Witnesses, present.Status().Witnesses) {
			t.Errorf("%s: its committee differs", name)
		}
	}
}

func TestJumpOfTheClockCostsOneRoundTrip(t *testing.T) {
	for _, at := range []time.Duration{corruptionTime / 4, corruptionTime * 3 / 2} {
		r := newRig(t, corruptible)
		r.live(at, rigMembers, r.stayFresh)
		r.skew = 365 * 24 * time.Hour
		if r.Advance(r.clock()); !r.Stale() {
			t.Error("it is fresh before it has asked whether it slept")
		}
		r.wait(0)
		r.live(corruptionTime/8, rigMembers, r.stayFresh)
		r.skew = 0
		r.restart()
		r.live(corruptionTime, rigMembers, r.stayFresh)
	}
}

func TestCreationInTheFutureKeepsNoViewFresh(t *testing.T) {
	r := newRig(t, corruptible)
	r.store, r.skew = kv.Memory{}, -3*corruptionTime
	_, _ = r.Journal.Take(nil)
	for r.restart(); r.elapsed < 4*corruptionTime; r.wait(corruptionTime / 4) {
		if !r.Stale() {
			t.Fatalf("it is fresh after %v with no step", r.elapsed)
		}
	}
}

func TestViewIsStaleWhileSecretsMayBeWithheld(t *testing.T) {
	for name, withhold := range map[string]func(*rig){
		"more than f are silent": func(r *rig) { r.mute[1], r.mute[2], r.mute[3] = true, true, true },
		"a secret does not come": func(r *rig) {
			in, _ := r.issueSecret(9)
			in.notes = [][]byte{r.reveal(in.id())}
			r.missed = append(r.missed, in)
		},
	} {
		r := newRig(t, corruptible)
		r.live(corruptionTime/2, rigMembers, r.stayFresh)
		withhold(r)
		r.live(r.levelLife(), rigMembers-1, func() {})
		steps := r.Status().Steps
		if r.live(r.levelLife(), rigMembers-1, func() {}); !r.Stale() || r.Status().Steps != steps {
			t.Errorf("%s: stale is %v, and it took %d steps", name, r.Stale(), r.Status().Steps-steps)
		}
		clear(r.mute)
		r.catchUp()
		r.wait(r.levelLife() / 2)
		r.stayFresh()
	}
}

func TestProgressCountsOnlyAfterAnAnswerToThisCheck(t *testing.T) {
	r := newRig(t, corruptible)
	r.loseLevel()
	for peer := range wire.MemberID(rigMembers) {
		r.Progress(peer, nil)
	}
	if !r.Stale() {
		t.Error("reports that may have been held back for days made it fresh")
	}
}

func TestFaultySourcesCannotKeepAMemberStale(t *testing.T) {
	r := newRig(t, corruptible)
	r.liars[8], r.mute[9] = true, true
	r.live(corruptionTime/2, rigMembers-rigFaults, func() {
		for i := range wire.MemberID(6) {
			in, _ := r.issueSecret(8 + i%2)
			in.notes = [][]byte{r.reveal(in.id())}
			r.deliver(in, Missed)
		}
		r.stayFresh()
	})
}
