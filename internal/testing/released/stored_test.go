package released

import (
	"archive/zip"
	"context"
	"crypto/ed25519"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/audit"
	"github.com/witnesscast/witnesscast/internal/testing/clitest"
	"github.com/witnesscast/witnesscast/internal/testing/proctest"
	"github.com/witnesscast/witnesscast/ledger"
)

func TestMain(m *testing.M) { proctest.Main(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func lines(path string) []string {
	return strings.Split(strings.TrimSpace(strings.ReplaceAll(string(must(os.ReadFile(path))), "\r", "")), "\n")
}

// stored is a copy of a cluster that the release wrote. testdata/writer says what is in it.
type stored struct {
	ctx      context.Context
	root     string
	cluster  *witnesscast.Cluster
	everyone []int
}

func eachStored(t *testing.T, test func(*testing.T, stored)) {
	t.Parallel()
	for _, protocol := range []string{"bracha", "wbb"} {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			ctx, cancel := context.WithTimeout(t.Context(), proctest.Patience)
			defer cancel()
			s := stored{ctx: ctx, root: t.TempDir()}
			unpack(t, filepath.Join("testdata", protocol+".zip"), s.root)
			s.cluster = must(witnesscast.LoadCluster(filepath.Join(s.root, "cluster.toml")))
			for i := range s.cluster.Members() {
				s.everyone = append(s.everyone, i)
			}
			test(t, s)
		})
	}
}

// unpack keeps the files' modes, as keys and wallets must be private.
func unpack(t *testing.T, path, root string) {
	archive := must(zip.OpenReader(path))
	defer archive.Close()
	for _, file := range archive.File {
		var err error
		if to := filepath.Join(root, file.Name); file.Mode().IsDir() {
			err = os.Mkdir(to, file.Mode().Perm())
		} else {
			err = os.WriteFile(to, must(fs.ReadFile(archive, file.Name)), file.Mode().Perm())
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}

func (s stored) start(t *testing.T, chosen ...int) []Member {
	members, stop, err := Start(s.root, chosen...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := stop(); err != nil {
			t.Error(err)
		}
	})
	return members
}

func TestEachMemberShowsWhatTheReleaseSaw(t *testing.T) {
	eachStored(t, func(t *testing.T, s stored) {
		clitest.Run(t, "check", s.root).Want(clitest.Success)
		want := lines(filepath.Join("testdata", s.cluster.Protocol()+".txt"))
		// The second opening reads what any migration wrote in the first.
		for opening := 1; opening <= 2; opening++ {
			var got []string
			for i := range s.everyone {
				got = append(got, must(View(s.ctx, s.root, i))...)
			}
			for i := range min(len(got), len(want)) {
				if got[i] != want[i] {
					t.Fatalf("opening %d:\n got %s\nwant %s", opening, got[i], want[i])
				}
			}
			if len(got) != len(want) {
				t.Fatalf("opening %d: %d facts, want %d", opening, len(got), len(want))
			}
		}
	})
}

func TestProofsStillConvict(t *testing.T) {
	eachStored(t, func(t *testing.T, s stored) {
		files := []string{"equivocation"}
		if s.cluster.Protocol() == "wbb" {
			files = append(files, "bad-shares")
		}
		for _, name := range files {
			clitest.Run(t, "evidence", "verify", "--cluster", filepath.Join(s.root, "cluster.toml"), filepath.Join(s.root, name+".evidence")).
				Want(clitest.Success, Cheat)
		}
		exposure, err := audit.Verify(s.cluster, Spec, must(os.ReadFile(filepath.Join(s.root, "audit.proof"))))
		if err != nil || exposure.Member != Cheat {
			t.Errorf("the audit's proof shows %v, %v", exposure, err)
		}
	})
}

func TestClusterFinishesWhatTheReleaseBegan(t *testing.T) {
	eachStored(t, func(t *testing.T, s stored) {
		members := s.start(t, s.everyone...)
		for d, err := range members[2].Deliveries(s.ctx, 0) {
			if must(d, err).Topic == "open" {
				break // the instance that m0 alone had stored
			}
		}
		if id := must(members[1].Broadcast(s.ctx, witnesscast.Message{Topic: "greetings", Data: []byte("hello"), Key: "first"})); id.Seq != 1 {
			t.Errorf("the retry of m1/1 became %s", id)
		}
		if outputs := must(members[1].Auditor.Submit(s.ctx, nil)); string(outputs[0].Data) != "3" {
			t.Errorf("m1 has counted to %s, after two inputs and this one", outputs[0].Data)
		}
		finishPayments(t, s, members)
		for _, m := range members {
			if exposed := must(m.Auditor.Status(s.ctx)).Exposed; m.Name() != Cheat && len(exposed) != 1 {
				t.Errorf("%s has exposed %v", m.Name(), exposed)
			}
			wantNoBlame(t, m)
		}
	})
}

// finishPayments settles the transfer in alice's wallet, and funds the held one.
func finishPayments(t *testing.T, s stored, members []Member) {
	wallets := must(Wallets(s.root))
	proctest.Eventually(t, "m0 is ready", func() bool { return members[0].Status().Ready })
	if r := must(wallets[0].Settle(s.ctx, members[0].Ledger, nil)); !r.Committed || r.Amount != 100 {
		t.Errorf("the pending payment ended as %+v", r)
	}
	unfunded := must(ledger.NewAddress("m2", ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)).Public().(ed25519.PublicKey)))
	must(wallets[0].Pay(s.ctx, members[0].Ledger, ledger.Payment{To: unfunded, Amount: 7}))
	for _, m := range members {
		proctest.Eventually(t, m.Name()+" commits the held transfer", func() bool { return must(m.Ledger.State(s.ctx)).Committed == 6 })
		for i, want := range []uint64{1000 - 250 - 5 - 100 - 7, 50 + 250 - 20 + 100, 5 + 20 + 7} {
			if got := must(m.Ledger.Account(s.ctx, wallets[i].Address())).Balance; got != want {
				t.Errorf("at %s, %s has %d, want %d", m.Name(), Owners[i], got, want)
			}
		}
	}
}

func wantNoBlame(t *testing.T, m Member) {
	t.Helper()
	status := m.Status()
	if status.Protocol == "bracha" { // where m0 has stored evidence
		status.Convicted = slices.DeleteFunc(status.Convicted, func(name string) bool { return name == Cheat })
	}
	if len(status.Convicted) > 0 || slices.ContainsFunc(status.Peers, func(p witnesscast.PeerStatus) bool { return p.Faults > 0 }) {
		t.Errorf("%s blames a correct member: %+v", m.Name(), status)
	}
}
