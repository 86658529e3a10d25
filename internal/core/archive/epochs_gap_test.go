package archive

import (
	"errors"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
)

func TestAFileOfAPrunedEpochMustNameItsBase(t *testing.T) {
	params, _ := cluster.DefaultParams(4, 1, "bracha")
	founding, _, err := cluster.Synthetic(4, params, 1)
	if err != nil {
		t.Fatal(err)
	}
	checkpoint := func(c *cluster.Cluster) (*cluster.Certificate, *cluster.Cluster) {
		change := cluster.Change{Base: c.EpochID(), Params: c.Params, Checkpoint: true}
		cert := &cluster.Certificate{Decision: cluster.Decision{Ends: c.Epoch, EndsID: c.EpochID(), Change: change, Cut: make(cluster.Cut, 4)}}
		next, err := c.After(&cert.Decision)
		if err != nil {
			t.Fatal(err)
		}
		return cert, next
	}
	_, pruned := checkpoint(founding)
	kept, _ := checkpoint(pruned)
	if _, err := replay(founding, []*cluster.Certificate{kept}, pruned); err != nil {
		t.Errorf("the true file: %v", err)
	}
	for _, base := range [][32]byte{{}, {1}} {
		spec := pruned.Spec
		spec.Base, spec.Faults = base, 0
		forged, err := cluster.New(spec)
		if err == nil {
			_, err = replay(founding, []*cluster.Certificate{kept}, forged)
		}
		if !errors.Is(err, ErrOtherHistory) {
			t.Errorf("with the base %.1x: got %v", base, err)
		}
	}
}
