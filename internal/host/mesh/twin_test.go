package mesh

import (
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// another is a second run of m, at an address that nobody dials.
func (m *member) another(t *testing.T, stopped *atomic.Bool) *member {
	twin := copyOf(t, m)
	twin.config.Twin = func([]string) { stopped.Store(true) }
	return twin
}

func fourBearingOne(t *testing.T) []*member {
	all := members(t, 4)
	for _, m := range all {
		m.editCluster(t, func(spec *cluster.Spec) { spec.Faults = 1 })
	}
	return all
}

func TestASecondCopyGetsNoLinkAndIsToldToStop(t *testing.T) {
	for _, copied := range []int{0, 3} {
		all := fourBearingOne(t)
		first, peer := all[copied], all[1]
		first.config.Twin = func([]string) { t.Error("the first copy is told to stop") }
		startLinked(t, all...)
		var stopped atomic.Bool
		second := first.another(t, &stopped)
		start(t, second)
		eventually(t, "all three say why", func() bool {
			return stopped.Load() && first.logged("second copy of this member") && second.logged(string(errTwinHere)) && peer.logged(string(errTwinCalled))
		})
		wantTalking(t, first, peer)
		for _, other := range all {
			if second.linksTo(other) > 0 {
				t.Errorf("the second copy was linked to member %d", other.config.Self)
			}
		}
	}
}

// A peer that is linked to the first copy says just what a liar would.
func TestFPeersCannotStopAMember(t *testing.T) {
	all := fourBearingOne(t)
	startLinked(t, all[0], all[1])
	var stopped atomic.Bool
	second := all[0].another(t, &stopped)
	start(t, second)
	for range 3 {
		refusal := &second.peer(1).refusedAsTwin
		last := refusal.Load()
		eventually(t, "it is refused again", func() bool { return refusal.Load() != last })
	}
	if stopped.Load() {
		t.Error("one peer's word has stopped it")
	}
}

func TestARestartIsNoSecondCopy(t *testing.T) {
	for _, halfOpen := range []bool{false, true} {
		eachSide(t, func(t *testing.T, caller, called *member) {
			var line cable
			caller.config.Dial, called.config.Silence = line.dial(t), 3*time.Second
			startLinked(t, caller, called)
			if halfOpen {
				line.cut()
			}
			must(t, caller.Close())
			var stopped atomic.Bool
			again := caller.another(t, &stopped)
			start(t, again)
			if wantTalking(t, again, called); stopped.Load() || called.logged(string(errTwinCalled)) {
				t.Error("it was taken for a second copy")
			}
		})
	}
}

func TestACopyOfAVersion1MemberIsKeptWaiting(t *testing.T) {
	all := members(t, 2)
	all[0].config.Newest = wire.Oldest
	for _, m := range all {
		m.config.Silence = 3 * time.Second
	}
	startLinked(t, all...)
	second := all[0].another(t, new(atomic.Bool))
	second.config.Newest = wire.Newest
	start(t, second)
	eventually(t, "it hears why", func() bool { return strings.Contains(second.statusOf(all[1]).LastError, errToldLater.Error()) })
	wantTalking(t, all[0], all[1])
}

// A member that was evicted keeps its links for a while, and is not among the f.
func TestALeaverCannotHelpToStopAMember(t *testing.T) {
	all := fourBearingOne(t)
	startLinked(t, all[0], all[1], all[2])
	var stopped atomic.Bool
	second := all[0].another(t, &stopped)
	second.config.Links = slices.Clone(second.config.Cluster.Members)
	second.config.Links[2].Left = 1
	start(t, second)
	for _, peer := range []int{1, 2, 1, 2} {
		refusal := &second.peer(peer).refusedAsTwin
		last := refusal.Load()
		eventually(t, "it is refused again", func() bool { return refusal.Load() != last })
	}
	if stopped.Load() {
		t.Error("one member and a leaver have stopped it")
	}
}
