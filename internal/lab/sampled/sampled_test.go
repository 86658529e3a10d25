package sampled

import (
	"slices"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

func TestSamplesMatchTheirSubscriptions(t *testing.T) {
	const n = 200
	params := Choose(n, 20)
	s, gossipLinks := Draw(n, params, [32]byte{1}), 0
	for self, links := range s.members {
		var echo, ready, deliver int
		for _, d := range links.heard {
			echo, ready, deliver = echo+int(d.echo), ready+int(d.ready), deliver+int(d.deliver)
			drawn := s.members[d.member]
			if slices.Contains(drawn.echoTo, wire.MemberID(self)) != (d.echo > 0) || slices.Contains(drawn.readyTo, wire.MemberID(self)) != (d.ready+d.deliver > 0) {
				t.Fatalf("m%d does not send m%d just what it listens for", d.member, self)
			}
		}
		if echo != params.Size || ready != params.Size || deliver != params.Size {
			t.Fatalf("m%d has samples of %d, %d and %d", self, echo, ready, deliver)
		}
		for _, peer := range links.gossip {
			if gossipLinks++; int(peer) == self || !slices.Contains(s.members[peer].gossip, wire.MemberID(self)) {
				t.Fatalf("the link from m%d to m%d is not two-way", self, peer)
			}
		}
	}
	if mean := gossipLinks / n; mean < 3*params.Size/2 || mean > 2*params.Size {
		t.Errorf("a member has %d gossip links, and drew %d", mean, params.Size)
	}
}

func TestThresholdsAreOrdered(t *testing.T) {
	for _, n := range []int{4, 16, 64, 256, 1024, 4096} {
		for _, f := range []int{0, n / 10, (n - 1) / 3} {
			if p := Choose(n, f); 2*p.Echo <= p.Size || p.Echo > p.Size || p.Ready >= p.Deliver || p.Deliver > p.Size || !(p.Risk >= 0 && p.Risk <= 1) {
				t.Errorf("n=%d f=%d: %+v", n, f, p)
			}
		}
	}
	if few, many := Choose(256, 25).Risk, Choose(256, 64).Risk; few > 1e-4 || many < 100*few {
		t.Errorf("the risk is %g with a tenth faulty, and %g with a quarter", few, many)
	}
}
