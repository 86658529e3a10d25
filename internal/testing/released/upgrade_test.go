package released

import (
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/client"
	"github.com/witnesscast/witnesscast/client/ledgerclient"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/testing/proctest"
	"github.com/witnesscast/witnesscast/ledger"
)

var releasedProgram = flag.String("released", "", "the release's wcast, which scripts/released.sh builds")

const openingBalance = 1000

// upgrade is a cluster of real processes that the release made and started.
type upgrade struct {
	*proctest.Cluster
	t        *testing.T
	programs [2]proctest.Surroundings // the release, and this tree
	wallets  []string
	accounts []string
	balances []int
	senders  []*sender // by member
	sent     []int     // by member, as of its last finished sender
	turns    int
}

func TestUpgradeOneMemberAtATime(t *testing.T) {
	if *releasedProgram == "" {
		t.Skip("needs the release's wcast: run scripts/released.sh upgrade")
	}
	t.Run("bracha", func(t *testing.T) { upgradeUnderLoad(t, 4, "--protocol bracha") })
	t.Run("wbb", func(t *testing.T) {
		upgradeUnderLoad(t, 6, "--protocol wbb --faults 1 --secret-interval 200ms --reveal-delay 8")
	})
}

func upgradeUnderLoad(t *testing.T, size int, flags string) {
	u := startReleased(t, size, flags)
	u.payAndCompare()
	for i := range size {
		if i == size-1 {
			u.refuseChange()
		}
		u.finishSender(i)
		if i%2 == 0 {
			u.Stop(i)
		} else {
			u.Kill(i)
		}
		// With one member down, a quorum needs members of both releases.
		u.awaitProgress((i + 1) % size)
		u.Start(i)
		u.AwaitReady(i)
		u.startSender(i)
		u.payAndCompare()
		for member := range size {
			u.awaitProgress(member)
		}
	}
	u.modernize()
	for i := range size {
		u.finishSender(i)
	}
	for i := range size {
		u.checkLog(i)
	}
	for _, newcomer := range u.changeMembers() {
		u.checkLog(newcomer)
	}
}

func startReleased(t *testing.T, size int, flags string) *upgrade {
	release, dir := proctest.Surroundings{Program: *releasedProgram}, t.TempDir()
	u := &upgrade{t: t, programs: [2]proctest.Surroundings{release}, senders: make([]*sender, size), sent: make([]int, size)}
	table := "address,amount\n"
	for i := range size {
		wallet := filepath.Join(dir, fmt.Sprint(i, ".wallet"))
		account := strings.TrimSpace(release.Succeed(t, "wallet", "new", wallet, "--home", fmt.Sprint("m", i)))
		u.wallets, u.accounts, u.balances = append(u.wallets, wallet), append(u.accounts, account), append(u.balances, openingBalance)
		table += fmt.Sprintln(account+",", openingBalance)
	}
	balances := filepath.Join(dir, "balances.csv")
	if err := os.WriteFile(balances, []byte(table), 0o600); err != nil {
		t.Fatal(err)
	}
	u.Cluster = release.Init(t, size, append(strings.Fields(flags), "--balances", balances)...)
	for i := range size {
		u.StartIn(i, release)
	}
	for i := range size {
		u.AwaitReady(i)
		u.startSender(i)
	}
	return u
}

// either takes turns, so that each release's commands call members of both.
func (u *upgrade) either() proctest.Surroundings {
	u.turns++
	return u.programs[u.turns%2]
}

// sender feeds `wcast send` the numbers after last, until it is stopped.
type sender struct {
	process *proctest.Process
	last    int
	stopped atomic.Bool
}

func (u *upgrade) startSender(i int) {
	s := &sender{last: u.sent[i]}
	program := u.either()
	program.Stdin = s
	s.process = program.Start(u.t, "send", "--node", u.API(i), "--topic", "load", "--lines", "-", "--timeout", proctest.Patience.String())
	u.senders[i] = s
}

func (u *upgrade) finishSender(i int) {
	s := u.senders[i]
	s.stopped.Store(true)
	if result := s.process.Wait(); result.Status != 0 {
		u.t.Fatalf("the sender at m%d failed: %s", i, result.Stderr)
	}
	u.sent[i] = s.last
}

func (s *sender) Read(into []byte) (int, error) {
	if time.Sleep(50 * time.Millisecond); s.stopped.Load() {
		return 0, io.EOF
	}
	s.last++
	return copy(into, fmt.Sprintln(s.last)), nil
}

// awaitProgress waits until a member has delivered more and moved its witnesses,
// and demands that it blames nobody.
func (u *upgrade) awaitProgress(i int) {
	before := u.Await(i, "answers", func(*api.StatusResponse) bool { return true })
	after := u.Await(i, "makes progress", func(s *api.StatusResponse) bool {
		return s.Delivered >= before.Delivered+20 && (s.Protocol != "wbb" || s.HistorySteps > before.HistorySteps)
	})
	if len(after.Convicted) > 0 {
		u.t.Fatalf("m%d has convicted %v", i, after.Convicted)
	}
	for _, peer := range after.Peers {
		if peer.Faults > 0 {
			u.t.Fatalf("m%d counts %d faults of %s", i, peer.Faults, peer.Name)
		}
	}
}

// payAndCompare has each account pay the next, and all members agree on the outcome.
// A wallet stays with one program, as the release cannot read what this tree has saved.
func (u *upgrade) payAndCompare() {
	u.turns++
	for from, wallet := range u.wallets {
		to, amount := (from+1)%len(u.wallets), from+1
		u.programs[from%2].Succeed(u.t, "pay", "--node", u.API(from), "--wallet", wallet, "--to", u.accounts[to], "--amount", strconv.Itoa(amount),
			"--timeout", proctest.Patience.String())
		u.balances[from] -= amount
		u.balances[to] += amount
	}
	digests := map[[32]byte]bool{}
	for i := range u.wallets {
		book := ledgerclient.New(must(client.New(client.Config{Endpoints: []client.Endpoint{{Address: u.API(i)}}})))
		proctest.Eventually(u.t, fmt.Sprintf("m%d has the balances %v", i, u.balances), func() bool {
			for j, account := range u.accounts {
				if got, err := book.Account(u.t.Context(), must(ledger.ParseAddress(account))); err != nil || got.Balance != uint64(u.balances[j]) {
					return false
				}
			}
			state, err := book.State(u.t.Context())
			if err == nil {
				digests[state.Digest] = true
			}
			return err == nil
		})
	}
	if len(digests) != 1 {
		u.t.Fatalf("the members have %d different ledgers", len(digests))
	}
}

// checkLog demands each number that was sent, once and in its source's order.
func (u *upgrade) checkLog(member int) {
	total := 0
	for _, count := range u.sent {
		total += count
	}
	log := u.either().Succeed(u.t, "watch", "--json", "--node", u.API(member), "--topic", "load", "--count", strconv.Itoa(total))
	seen := map[string]int{}
	for _, d := range proctest.Records[contract.Record](u.t, log) {
		if seen[d.Source]++; string(d.Data) != strconv.Itoa(seen[d.Source]) {
			u.t.Fatalf("m%d has %q as message %d of %s", member, d.Data, seen[d.Source], d.Source)
		}
	}
	for source, count := range u.sent {
		if got := seen[fmt.Sprint("m", source)]; got != count {
			u.t.Errorf("m%d has %d of the %d messages of m%d", member, got, count, source)
		}
	}
}
