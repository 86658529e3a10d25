package nodetest

import (
	"strings"
	"sync/atomic"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

func TestBodiesGoInPiecesUnlessAMemberIsOld(t *testing.T) {
	t.Parallel()
	for _, version := range []wire.Version{wire.Oldest, wire.Newest} {
		n := newNet(t, 4, cluster.WBB)
		n.configure = func(member int, options *node.Options) {
			if options.Coding = engine.CodingAlways; member == 3 {
				options.Newest = version
			}
		}
		n.start(0, 1, 2, 3)
		n.send(3, "first")
		n.agree(1)
		n.eventually("m0 is linked to all", func() bool { return n.Node(0).Status().Connected == 3 })
		var pieces atomic.Int32
		// Where all know pieces, nothing else may bring a body.
		n.allow(func(_, _ int, m wire.Message) bool {
			if m.Kind == wire.KindPiece && m.Source == 0 {
				pieces.Add(1)
			}
			return version == wire.Oldest || (m.Kind != wire.KindNotify && m.Kind != wire.KindBody)
		})
		large := strings.Repeat("large ", 50_000)
		n.send(0, large)
		n.allow(nil)
		if n.wantStream(0, large); (pieces.Load() > 0) != (version == wire.Newest) {
			t.Errorf("with a member at version %d, %d pieces were passed on", version, pieces.Load())
		}
		n.wantNoBlame()
	}
}
