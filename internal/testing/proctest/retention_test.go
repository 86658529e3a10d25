package proctest_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/testing/proctest"
)

func TestALedgerOutlivesItsLog(t *testing.T) {
	t.Parallel()
	p, dir := newPayments(t), t.TempDir()
	run := func(status int, phrase string, args ...string) {
		t.Helper()
		if r := p.Command(args...); r.Status != status || !strings.Contains(r.Stdout+r.Stderr, phrase) {
			t.Fatalf("%v: want status %d and %q, got %+v", args, status, phrase, r)
		}
	}
	settings := filepath.Join(p.Dir(1), "node.toml")
	text, err := os.ReadFile(settings)
	if err != nil || os.WriteFile(settings, []byte(strings.Replace(string(text), "# keep_all", "keep_all", 1)), 0o600) != nil {
		t.Fatal("cannot set keep_all")
	}
	p.Stop(1)
	p.Start(1)
	p.AwaitReady(1)
	run(0, "committed", p.pay("10")...)
	p.Apply(0, p.Draft(0, []int{0, 1}, "--retain-bytes", "64KiB"))
	proctest.Eventually(t, "the payment is pruned", func() bool {
		run(0, "", "send", "--node", p.API(0), strings.Repeat("x", 16<<10))
		return strings.Contains(p.Command("history", "--node", p.API(0), p.alice).Stderr, "pruned")
	})
	run(1, "pruned", "watch", "--node", p.API(0), "--after", "0")
	run(0, "xxx", "watch", "--node", p.API(0), "--count", "1")
	run(0, "seq 1", "history", "--node", p.API(1), p.alice)
	run(0, `"first_cursor":1,`, "status", "--json", "--node", p.API(1))

	backup := filepath.Join(dir, "backup")
	run(0, "are pruned", "backup", p.Dir(0), backup)
	run(0, "committed", p.pay("5")...)
	p.Stop(0)
	run(0, "are pruned", "verify", p.Dir(0))
	if err := os.RemoveAll(filepath.Join(p.Dir(0), "store")); err != nil {
		t.Fatal(err)
	}
	run(0, "", "restore", backup, p.Dir(0), "--yes")
	p.Start(0)
	p.AwaitReady(0)
	p.awaitBalance(0, p.bob, 15)

	// With no member that has the start of the log, a newcomer takes a snapshot.
	if err := os.WriteFile(settings, text, 0o600); err != nil {
		t.Fatal(err)
	}
	p.Stop(1)
	p.Start(1)
	p.Await(1, "the pruning", func(s *api.StatusResponse) bool { return s.Ready && s.FirstCursor > 1 })
	newcomer := p.NewKey("m2")
	p.Join(newcomer, p.Apply(0, p.Draft(0, []int{0, 1}, "--add", p.Card(newcomer))))
	run(0, "committed", p.pay("1")...)
	p.awaitBalance(newcomer, p.bob, 16)
	run(1, "pruned", "history", "--node", p.API(newcomer), p.bob)
}

func TestAFailedSendSaysThatItsKeyExpires(t *testing.T) {
	t.Parallel()
	c := proctest.New(t, 1, "--retain-bytes", "1MiB")
	user{t: t, node: c.API(0)}.prints("m0/1\n", "send", "--key", "k", "--lines", file(t, "a\n"))
	want(t, c.Command("send", "--node", c.API(0), "--key", "k", "--lines", file(t, "b\n")), 1, "forgets a key when it prunes")
}
