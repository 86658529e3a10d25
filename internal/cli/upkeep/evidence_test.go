package upkeep_test

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/evidence"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/testing/clitest"
)

func TestEvidenceBearsAnAddedLineEnd(t *testing.T) {
	dir := t.TempDir()
	clitest.Run(t, "init", dir, "--members", "1").Want(clitest.Success)
	h, err := home.Load(filepath.Join(dir, cluster.DefaultName(0)))
	if err != nil {
		t.Fatal(err)
	}
	sign := func(body byte) *wire.Header {
		header := &wire.Header{Number: 1, BodyHash: wire.Digest{body}}
		digest := header.Digest(h.Cluster.ID())
		header.Signature = h.Key.Sign(wire.HeaderDomain, h.Cluster.ID(), digest[:])
		return header
	}
	proof, path := evidence.OfEquivocation(sign(1), sign(2)).Encode(), filepath.Join(dir, "m0.evidence")
	public, err := witnesscast.LoadCluster(filepath.Join(dir, home.ClusterFile))
	if err != nil {
		t.Fatal(err)
	}
	if _, _, err := public.CheckEvidence(evidence.OfEquivocation(sign(1), sign(1)).Encode()); err == nil {
		t.Error("one header, given twice, convicts")
	}
	for added, status := range map[string]int{"": clitest.Success, "\n": clitest.Success, "\r\n\r\n": clitest.Success, "x\n": clitest.Failure} {
		if err := os.WriteFile(path, slices.Concat(proof, []byte(added)), 0o600); err != nil {
			t.Fatal(err)
		}
		clitest.Run(t, "evidence", "verify", "--cluster", filepath.Join(dir, home.ClusterFile), path).Want(status)
		if e, _, err := public.CheckEvidence(slices.Concat(proof, []byte(added))); (err == nil && e.Member == "m0") != (status == clitest.Success) {
			t.Errorf("with %q added, CheckEvidence gives %q, %v", added, e.Member, err)
		}
	}
}
