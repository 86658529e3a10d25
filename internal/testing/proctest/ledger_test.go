package proctest_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/witnesscast/witnesscast/internal/testing/proctest"
	"github.com/witnesscast/witnesscast/internal/testing/snapshot"
)

type paid struct {
	Seq     uint64
	Status  string
	Resumed bool
}

// payments is a cluster in which Alice, at m0, has 100, and Bob, at m1, nothing.
type payments struct {
	*proctest.Cluster
	t                  *testing.T
	wallet, alice, bob string
}

func newPayments(t *testing.T) *payments {
	dir := t.TempDir()
	p := &payments{t: t, wallet: filepath.Join(dir, "alice")}
	p.alice = strings.TrimSpace(proctest.Succeed(t, "wallet", "new", p.wallet, "--home", "m0"))
	p.bob = proctest.Records[struct{ Address string }](t, proctest.Succeed(t, "wallet", "new", filepath.Join(dir, "bob"), "--home", "m1", "--json"))[0].Address
	balances := filepath.Join(dir, "balances.csv")
	if err := os.WriteFile(balances, fmt.Appendf(nil, "address,amount\n%s,100\n", p.alice), 0o600); err != nil {
		t.Fatal(err)
	}
	p.Cluster = proctest.New(t, 2, "--balances", balances)
	return p
}

func (p *payments) pay(amount string, flags ...string) []string {
	return append([]string{"pay", "--json", "--node", p.API(0), "--wallet", p.wallet, "--to", p.bob, "--amount", amount}, flags...)
}

func (p *payments) awaitBalance(member int, address string, want int) {
	proctest.Eventually(p.t, fmt.Sprintf("m%d shows a balance of %d", member, want), func() bool {
		out := proctest.Succeed(p.t, "balance", "--json", "--node", p.API(member), address)
		return proctest.Records[struct{ Balance string }](p.t, out)[0].Balance == strconv.Itoa(want)
	})
}

func (p *payments) awaitPending() {
	proctest.Eventually(p.t, "the transfer is saved", func() bool {
		contents, _ := os.ReadFile(p.wallet)
		return strings.Contains(string(contents), `pending = ["`)
	})
}

func TestPayments(t *testing.T) {
	t.Parallel()
	p := newPayments(t)
	for _, refusal := range []struct {
		args   []string
		status int
		want   string
	}{
		{p.pay("101"), 1, "the account has 100"},
		{p.pay("0"), 2, "zero"},
		{p.pay("1", "--key", ""), 2, "--key is empty"},
		{p.pay("1", "--confirm-at", p.API(0)), 1, "asked twice"},
		{[]string{"send", "--node", p.API(0), "--topic", "wcast.ledger", "x"}, 1, "reserved"},
		{[]string{"send", "--node", p.API(0), "--topic", "wcast.audit/a", "x"}, 1, "reserved"},
		{p.pay("-5"), 2, "negative"},
		{p.pay("1", "--to", "m0"+p.bob[2:]), 2, "checksum"},
		{p.pay("1", "--node", p.API(1)), 1, "pay at m0"},
		{p.pay("1", "--wallet", filepath.Join(p.Dir(0), "member.key")), 1, "not a wallet"},
		{[]string{"history", "--node", p.API(0), "--before", "7", p.bob}, 1, "not in this account's history"},
	} {
		if r := proctest.Run(t, refusal.args...); r.Status != refusal.status || !strings.Contains(r.Stderr, refusal.want) || r.Stdout != "" {
			t.Errorf("want %q and status %d, got %+v", refusal.want, refusal.status, r)
		}
	}
	if got := proctest.Records[paid](t, proctest.Succeed(t, p.pay("10")...)); len(got) != 1 || got[0] != (paid{1, "committed", false}) {
		t.Fatalf("the first payment gave %+v", got)
	}

	// With no quorum a payment hangs. Its wallet and its home are both killed.
	p.Kill(1)
	hanging := proctest.Start(t, nil, p.pay("20", "--timeout", "0")...)
	p.awaitPending()
	hanging.Kill()
	p.Kill(0)
	p.Start(0)
	p.Start(1)
	p.AwaitReady(0)
	p.AwaitReady(1)
	if got := proctest.Records[paid](t, proctest.Succeed(t, p.pay("20")...)); len(got) != 1 || got[0] != (paid{2, "committed", true}) {
		t.Fatalf("the retry gave %+v", got)
	}
	proctest.Succeed(t, p.pay("20")...)
	p.awaitBalance(1, p.bob, 50)
	p.awaitBalance(0, p.alice, 50)

	if history := proctest.Records[paid](t, proctest.Succeed(t, "history", "--json", "--node", p.API(1), "--count", "2", p.bob)); len(history) != 2 || history[0].Seq != 3 {
		t.Errorf("the history is %+v", history)
	}
	digest := func(member int) string {
		return proctest.Records[struct{ Digest string }](t, proctest.Succeed(t, "ledger", "--json", "--node", p.API(member)))[0].Digest
	}
	if digest(0) != digest(1) || digest(0) == "" {
		t.Error("the digests differ")
	}
	p.Stop(0)
}

func TestPaymentsAtAMemberThatIsCutOff(t *testing.T) {
	t.Parallel()
	p := newPayments(t)
	want := func(r proctest.Result, status int, phrases ...string) {
		t.Helper()
		for _, phrase := range phrases {
			if r.Status != status || !strings.Contains(r.Stdout+r.Stderr, phrase) {
				t.Errorf("want %q and status %d, got %+v", phrase, status, r)
			}
		}
	}
	want(proctest.Run(t, "check", p.Dir(0)), 0, "1 account, with a supply of 100")
	want(proctest.Run(t, "check", "--balances", p.Dir(0)), 0, "address,amount\n"+p.alice+",100\n")
	proctest.Succeed(t, "wallet", "bind", p.wallet, filepath.Join(p.Dir(1), "cluster.toml"))
	putBack := snapshot.Keep(t, p.wallet)

	p.Kill(1)
	proctest.Eventually(t, "m0 knows that it is cut off", func() bool {
		return strings.Contains(proctest.Succeed(t, "balance", "--json", "--allow-stale", "--node", p.API(0), p.alice), `"not_ready":"no quorum`)
	})
	var calls sync.WaitGroup
	for _, args := range [][]string{{"balance", p.alice}, {"history", p.alice}, {"ledger"}, p.pay("101")} {
		calls.Go(func() { want(proctest.Run(t, append(args, "--node", p.API(0))...), 1, "not ready", "no quorum") })
	}
	calls.Wait()
	hanging := proctest.Start(t, nil, p.pay("20", "--key", "k", "--timeout", "0")...)
	p.awaitPending()
	hanging.Kill()

	p.Start(1)
	p.AwaitReady(0)
	p.AwaitReady(1) // it links up before it serves its API
	want(proctest.Run(t, p.pay("20", "--confirm-at", p.API(1), "--prove", filepath.Join(p.Root, "cluster.toml"))...), 0, `"seq":2`)
	putBack()
	want(proctest.Run(t, p.pay("20", "--key", "k")...), 0, `"seq":1,"status":"committed","resumed":true`)
	p.awaitBalance(1, p.bob, 40)
}
