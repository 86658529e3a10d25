package mesh

import (
	"slices"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
)

// relink gives a member links to some of the cluster.
func (m *member) relink(maxFrame int, to ...*member) {
	links := make([]cluster.Member, len(m.config.Cluster.Members))
	for _, other := range to {
		links[other.config.Self] = other.config.Cluster.Members[other.config.Self]
		links[other.config.Self].Key = other.config.Key.Public()
	}
	m.Relink(links, 0, maxFrame, 0)
}

func TestLinksFollowTheRoster(t *testing.T) {
	t.Parallel()
	all := members(t, 3)
	a, leaver, newcomer := all[0], all[1], all[2]
	a.config.Links = slices.Clone(a.config.Cluster.Members[:2])
	start(t, all...)
	wantTalking(t, a, leaver)
	eventually(t, "the newcomer is refused", func() bool { return newcomer.statusOf(a).Refused })

	a.Queue(1, []byte("farewell"), nil)
	a.relink(testMaxFrame, newcomer)
	if a.Queue(1, []byte("more"), nil) {
		t.Error("a frame was taken for a peer that has left")
	}
	wantTalking(t, a, newcomer)
	eventually(t, "the leaver's key opens no link", func() bool { return leaver.statusOf(a).Refused })
	if heard := leaver.from(a); string(heard[len(heard)-1]) != "farewell" {
		t.Errorf("the leaver's last frame is %q", heard[len(heard)-1])
	}
}

func TestNewKeyTakesOverTheLink(t *testing.T) {
	t.Parallel()
	all := members(t, 2)
	a, old := all[0], all[1]
	startLinked(t, a, old)
	renewed := copyOf(t, old)
	renewed.config.Key = identity.KeyFromSeed([32]byte{9})
	start(t, renewed)
	a.relink(testMaxFrame, renewed)
	wantTalking(t, a, renewed)
	eventually(t, "the old key opens no link", func() bool { return old.statusOf(a).Refused })
	if a.logged("two copies") {
		t.Error("the new key was taken for a twin of the old")
	}
}

func TestFrameOverTheLimitIsSkippedUntilTheLimitRises(t *testing.T) {
	t.Parallel()
	all := members(t, 2)
	ahead, behind := all[0], all[1]
	behind.config.SkipUpTo = 4 * testMaxFrame
	startLinked(t, ahead, behind)
	wantTalking(t, ahead, behind)
	ahead.relink(2*testMaxFrame, behind)
	arrives := func(last string) bool {
		must(t, ahead.SendWait(t.Context(), 1, []byte("large"), make([]byte, testMaxFrame)))
		must(t, ahead.SendWait(t.Context(), 1, []byte(last), nil))
		eventually(t, "the frame after it arrives", func() bool {
			return slices.ContainsFunc(behind.from(ahead), func(frame []byte) bool { return string(frame) == last })
		})
		return slices.ContainsFunc(behind.from(ahead), func(frame []byte) bool { return len(frame) > testMaxFrame })
	}
	if arrives("first") {
		t.Error("a frame over the limit arrived")
	}
	if behind.relink(2*testMaxFrame, ahead); !arrives("second") {
		t.Error("a frame within the raised limit was lost")
	}
}

// copyOf is another process with a member's settings, on a port that nobody knows.
func copyOf(t *testing.T, m *member) *member {
	other := members(t, 1)[0]
	own := other.config
	other.config = m.config
	other.config.Listener, other.config.Handler, other.config.Logger, other.config.Dial = own.Listener, other, own.Logger, nil
	return other
}
