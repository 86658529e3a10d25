package setup_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/identity"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/clusterfile"
	"github.com/witnesscast/witnesscast/internal/testing/clitest"
)

func sure[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// applier answers every change with one cluster file.
type applier struct {
	api.UnimplementedChangeServiceHandler
	file *cluster.Cluster
}

func (a applier) Apply(context.Context, *api.ApplyRequest) (*api.ApplyResponse, error) {
	return &api.ApplyResponse{ClusterFile: string(clusterfile.Encode(a.file))}, nil
}

func TestApplyChecksTheFileThatTheMemberGivesOut(t *testing.T) {
	base, keys, err := cluster.Synthetic(4, sure(cluster.DefaultParams(4, 1, "bracha")), 1)
	if err != nil {
		t.Fatal(err)
	}
	beginAfter := func(base *cluster.Cluster, ends wire.Epoch, change cluster.Change, signers []*identity.PrivateKey) *cluster.Cluster {
		cert := &cluster.Certificate{Decision: cluster.Decision{Ends: ends, EndsID: base.EpochID(), Change: change, Cut: make(cluster.Cut, 4)}}
		next := sure(base.After(&cert.Decision))
		for i, key := range signers {
			signature := key.Sign(cluster.CommitDomain, base.ID(), cluster.Ballot(0, next.EpochID()))
			cert.Commits = append(cert.Commits, cluster.Signature{Member: wire.MemberID(i), Signature: signature})
		}
		return cluster.NewChain(base).With(cert, next).Certified(next)
	}
	begin := func(change cluster.Change, signers []*identity.PrivateKey) *cluster.Cluster {
		return beginAfter(base, 0, change, signers)
	}
	change, rival := base.NewChange(), base.NewChange()
	change.Params.Window++
	rival.Params.Window += 2
	begun := begin(change, keys)
	stolen := begun.Spec
	stolen.Members = slices.Clone(stolen.Members)
	stolen.Members[1].Key = identity.KeyFromSeed([32]byte{1}).Public()

	applyAt := func(t *testing.T, answer *cluster.Cluster, out string) []string {
		_, handler := api.NewChangeServiceHandler(applier{file: answer})
		member := httptest.NewUnstartedServer(handler)
		member.Config.Protocols = new(http.Protocols)
		member.Config.Protocols.SetUnencryptedHTTP2(true)
		member.Start()
		t.Cleanup(member.Close)
		in := filepath.Join(t.TempDir(), "change.toml")
		sure(0, os.WriteFile(in, sure(clusterfile.NewChange(base, change)).Encode(), 0o600))
		return []string{"change", "apply", in, "--out", out, "--node", member.Listener.Addr().String()}
	}

	// Two more changes lead back to the same parameters.
	away := begun.NewChange()
	away.Params.Window++
	later := beginAfter(begun, 1, away, keys)
	back := later.NewChange()
	back.Params.Window--
	alike, inflated := beginAfter(later, 2, back, keys), beginAfter(base, 999, change, nil)

	const refusal, warning = "is not what this change leads to", "no certificate"
	for name, test := range map[string]struct {
		file   *cluster.Cluster
		status int
		says   string
	}{
		"true":            {begun, clitest.Success, ""},
		"no certificate":  {begun.WithOpening(nil), clitest.Success, warning},
		"too few signers": {begin(change, keys[:1]), clitest.Success, warning},
		"another key":     {sure(cluster.New(stolen)).WithOpening(begun.Opening()), clitest.Failure, refusal},
		"another change":  {begin(rival, keys), clitest.Failure, refusal},
		"a like change":   {alike, clitest.Failure, refusal},
		"the old epoch":   {base.At(func(id wire.MemberID) string { return fmt.Sprint("127.0.0.1:", 7000+id) }), clitest.Failure, refusal},
	} {
		t.Run(name, func(t *testing.T) {
			out := filepath.Join(t.TempDir(), "out.toml")
			result := clitest.Run(t, applyAt(t, test.file, out)...).Want(test.status, test.says)
			if _, err := os.Stat(out); (err == nil) != (test.status == clitest.Success) || (result.Stderr == "") != (test.says == "") {
				t.Errorf("the file: %v; it said %q", err, result.Stderr)
			}
		})
	}

	for name, test := range map[string]struct {
		there, answer, want *cluster.Cluster
		status              int
		says                string
	}{
		"a certificate is kept":            {begun, begun.WithOpening(nil), begun, clitest.Success, ""},
		"a certificate is gained":          {begun.WithOpening(nil), begun, begun, clitest.Success, ""},
		"a made-up epoch is pointed out":   {inflated, begun, inflated, clitest.Success, "remove it and repeat"},
		"a made-up epoch replaces no true": {begun, inflated, begun, clitest.Failure, refusal},
		"nor a later one":                  {later, inflated, later, clitest.Success, "left as it is"},
		"a later one that is alike stays":  {alike, begun, alike, clitest.Success, "left as it is"},
	} {
		t.Run(name, func(t *testing.T) {
			out := filepath.Join(t.TempDir(), "out.toml")
			sure(0, os.WriteFile(out, clusterfile.Encode(test.there), 0o600))
			clitest.Run(t, applyAt(t, test.answer, out)...).Want(test.status, test.says)
			if got := sure(clusterfile.Load(out)); got.EpochID() != test.want.EpochID() || !slices.Equal(got.Opening(), test.want.Opening()) {
				t.Errorf("the file is of epoch %d, with a certificate of %d bytes", got.Epoch, len(got.Opening()))
			}
		})
	}
}
