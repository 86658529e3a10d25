package proctest_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/testing/cheat"
	"github.com/witnesscast/witnesscast/internal/testing/proctest"
)

func read(t *testing.T, path string) string {
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func TestGrowRekeyMoveAndShrink(t *testing.T) {
	t.Parallel()
	c := proctest.New(t, 4)
	at := func(i int) user { return user{t: t, node: c.API(i)} }
	at(1).prints("m1/1\n", "send", "by the old key")

	m4 := c.NewKey("m4")
	first, second := c.Draft(0, []int{0, 1}, "--add", c.Card(m4)), c.Draft(1, []int{2, 3}, "--add", c.Card(m4))
	want(t, c.Command("change", "apply", first, "--node", c.API(0)), 1, "2 of the 3 signatures")
	grown := c.Apply(0, first, second)
	want(t, c.Command("join", c.Dir(m4), grown.ClusterFile, "--epoch-id", strings.Repeat("0", 64)), 1, "not the --epoch-id")
	c.Join(m4, grown)
	at(m4).prints("m4/1\n", "send", "by a newcomer")
	want(t, at(m4).run("status", "--json"), 0, `"epoch":1`, `"epoch_id":"`+grown.ID, `"members":5`)
	if again := c.Apply(3, first, second); again != grown {
		t.Errorf("the change gave %v, and its repeat %v", grown, again)
	}

	// The old key takes the change that ends it.
	m1 := c.NewKey("m1")
	rekeyed := c.Apply(1, c.Draft(1, []int{0, 1, 2, m4}, "--replace", c.Card(m1)))
	c.AwaitLeaving(1)
	c.Join(m1, rekeyed)
	at(m1).prints("m1/2\n", "send", "by the new key")
	want(t, proctest.Run(t, "run", c.Dir(1)), 0, "not starting")

	c.Stop(2)
	spare, own := c.NewKey("spare"), filepath.Join(c.Dir(2), "cluster.toml")
	if err := os.WriteFile(own, []byte(strings.Replace(read(t, own), c.PeerAddress(2), c.PeerAddress(spare), 1)), 0o600); err != nil {
		t.Fatal(err)
	}
	c.Start(2)
	c.AwaitEpoch(2, rekeyed)
	c.Await(0, "reaches all", func(s *api.StatusResponse) bool { return s.PeersConnected == 4 })

	shrunk := c.Apply(0, c.Draft(0, []int{0, m1, 2, m4}, "--remove", "m3", "--heir", "m4"))
	c.AwaitLeaving(3)
	if !strings.Contains(read(t, shrunk.ClusterFile), c.PeerAddress(spare)) {
		t.Error("the new cluster file lacks the address that m2 has moved to")
	}
	c.Kill(0) // so the quorum needs the newcomer, the new key and the one that moved
	at(2).prints("m2/1\n", "send", "after it all")
	want(t, at(m4).run("watch", "--count", "4"), 0, "by the old key", "by a newcomer", "by the new key", "after it all")
}

func TestSenselessAndRivalChanges(t *testing.T) {
	t.Parallel()
	c := proctest.New(t, 4)
	u, quorum := user{t: t, node: c.API(0)}, []int{0, 1, 2}
	m4, m5, m1 := c.Card(c.NewKey("m4")), c.Card(c.NewKey("m5")), c.Card(c.NewKey("m1"))
	for cause, flags := range map[string][]string{
		"changes nothing":           nil,
		"under a third of the 4":    {"--faults", "2"},
		"under a third of the 3":    {"--remove", "m3"},
		`no member is called "m9"`:  {"--remove", "m9"},
		`no member is called "m4"`:  {"--replace", m4},
		"m4 twice":                  {"--add", m4, "--add", m4},
		"the name m1 is taken":      {"--add", m1},
		"no member after":           {"--add", m4, "--remove", "m3", "--heir", "m3"},
		"removes every member":      {"--remove", "m0,m1,m2,m3", "--faults", "0"},
		"witnesses need 2":          {"--protocol", "wbb", "--rounds", "1"},
		"bracha has no witnesses":   {"--w", "3", "--k", "2"},
		"max_message_bytes is 0, b": {"--max-message-bytes", "0"},
	} {
		want(t, c.Command(append([]string{"change", "new", filepath.Join(t.TempDir(), "x"), "--node", c.API(0)}, flags...)...), 1, cause)
	}
	want(t, c.Command("change", "new", filepath.Join(t.TempDir(), "x"), "--node", c.API(0), "--protocol", "wbb", "--w", "2", "--k", "1"), 2, "--accept-risk")
	apply := func(via int, file string) proctest.Result {
		return c.Command("change", "apply", file, "--node", c.API(via))
	}
	tooLarge := c.Draft(0, quorum, "--add", m4, "--add", m5, "--add", c.Card(c.NewKey("m6")), "--faults", "2")
	want(t, apply(0, tooLarge), 1, "the new quorum is 5", "smaller steps", "--force")
	want(t, apply(0, file(t, strings.Replace(read(t, tooLarge), "faults = 2", "faults = 1", 1))), 1, "altered")
	want(t, c.Command("change", "sign", tooLarge, c.Dir(3)), 2, "faults from 1 to 2", "--yes")
	want(t, c.Command("change", "show", tooLarge), 0, "Add         m5", "Risk", "m0, m1, m2: 3 of the 3")
	u.prints("m0/1\n", "send", "nothing has stopped")

	limits := []string{"100", "200"}
	results := make([]proctest.Result, len(limits))
	rivals := []string{c.Draft(0, quorum, "--max-message-bytes", limits[0]), c.Draft(0, []int{1, 2, 3}, "--max-message-bytes", limits[1])}
	var authors sync.WaitGroup
	for i, rival := range rivals {
		authors.Go(func() { results[i] = apply(3*i, rival) })
	}
	authors.Wait()
	won := slices.IndexFunc(results, func(r proctest.Result) bool { return r.Status == 0 })
	if won < 0 {
		t.Fatalf("neither rival was applied: %+v", results)
	}
	want(t, results[1-won], 1, "a rival change", "sets max_message_bytes to "+limits[won])
	want(t, apply(0, tooLarge), 1, "outdated")
	want(t, c.Command("change", "sign", tooLarge, c.Dir(0), "--yes"), 1, "outdated")
	want(t, u.run("send", strings.Repeat("x", 201)), 1, limits[won])
	u.prints("m0/2\n", "send", "nor now")
}

func TestAClosingEpochSaysWhatItWaitsFor(t *testing.T) {
	t.Parallel()
	c := proctest.New(t, 2)
	u, signed := user{t: t, node: c.API(0)}, c.Draft(0, []int{0, 1}, "--window", "4")
	c.Kill(1)
	want(t, c.Command("change", "sign", signed, c.Dir(1), "--yes"), 0, "cannot tell whether this change is outdated")
	impatient := proctest.Start(t, nil, "change", "apply", signed, "--node", c.API(0), "--force")
	c.Await(0, "is closing", func(s *api.StatusResponse) bool { return s.Closing != "" })
	impatient.Kill()
	want(t, u.run("status"), 0, "CLOSING", "m1")
	want(t, c.Command("change", "apply", signed, "--node", c.API(0), "--force", "--timeout", "100ms"), 1, "the epoch is closing", "m1", "safe to repeat")

	// The change outlives its author's call, and the only member that knows of it.
	c.Kill(0)
	c.Start(0)
	c.Start(1)
	c.Await(1, "is in the next epoch", func(s *api.StatusResponse) bool { return s.Epoch == 1 && s.Closing == "" })
	c.AwaitEpoch(0, c.Apply(1, signed))
	u.prints("m0/1\n", "send", "again")
}

func TestALeaverSaysThatItSentNothing(t *testing.T) {
	t.Parallel()
	c := proctest.New(t, 2)
	// The newcomer never starts, so the leaver goes on serving.
	signed := c.Draft(0, []int{0, 1}, "--remove", "m1", "--add", c.Card(c.NewKey("m2")))
	want(t, c.Command("change", "apply", signed, "--node", c.API(1), "--force"), 0)
	for advice, args := range map[string][]string{
		"m1 was removed":             {"hello"},
		"were not sent":              {"--lines", file(t, "a\nb\n")},
		"This run sent nothing more": {"--key", "k", "hello"},
	} {
		result := c.Command(append([]string{"send", "--node", c.API(1)}, args...)...)
		if want(t, result, 1, advice); strings.Contains(result.Stderr, "may still be delivered") {
			t.Errorf("a refusal is put in doubt: %s", result.Stderr)
		}
	}
}

// A new key has a new store, and so none of the retry keys. At the same address,
// the same command would send every line again.
func TestASendThatARekeyingBreaksOffIsNotCalledSafeToRepeat(t *testing.T) {
	t.Parallel()
	c := proctest.New(t, 4)
	outcome := idleSend(t, c.API(1))

	c.Apply(0, c.Draft(0, []int{0, 2, 3}, "--replace", c.Card(c.NewKey("m1"))))
	c.AwaitLeaving(1)
	if advice := want(t, outcome(), 1, "another key", "No other member knows its key").Stderr; strings.Contains(advice, "its key makes that safe") {
		t.Errorf("the member has stopped for good, and send says:\n%s", advice)
	}
}

func TestEveryParameterChanges(t *testing.T) {
	t.Parallel()
	c, all := proctest.New(t, 4), []int{0, 1, 2, 3}
	for turn, step := range []struct {
		flags  string
		listed []string
	}{
		{"--protocol wbb --secret-interval 100ms --reveal-delay 8", []string{`protocol = "wbb"`, "rounds = 2", `dealing = "key"`}},
		{"--w 4 --k 3 --window 2 --max-message-bytes 2000000", []string{"w = 4", "k = 3", "window = 2", "max_message_bytes = 2000000"}},
		{"--faults 0 --rounds 1", []string{"faults = 0", "rounds = 1"}},
		{"--faults 1 --protocol bracha --retain-age 720h --retain-bytes 1GiB", []string{"faults = 1", `protocol = "bracha"`, `retain_age = "720h0m0s"`, "retain_bytes = 1073741824"}},
	} {
		epoch := c.Apply(turn, c.Draft(turn, all, strings.Fields(step.flags)...))
		want(t, proctest.Result{Stdout: read(t, epoch.ClusterFile)}, 0, step.listed...)
		for _, i := range all {
			if s := c.AwaitEpoch(i, epoch); s.Protocol == "wbb" {
				c.Await(i, "moves its witnesses", func(now *api.StatusResponse) bool { return now.HistorySteps > s.HistorySteps })
			}
		}
		// From the second change on, it is larger than any message of epoch 0.
		data := strings.Repeat("x", 1+min(turn, 1)*1_500_000)
		user{t: t, node: c.API(0)}.prints(fmt.Sprintf("m0/%d\n", turn+1), "send", data)
	}
	for _, i := range all {
		wantNoBlame(t, c, i)
	}
}

func TestACheatIsEvicted(t *testing.T) {
	t.Parallel()
	wallet := filepath.Join(t.TempDir(), "wallet")
	account := strings.TrimSpace(proctest.Succeed(t, "wallet", "new", wallet, "--home", "m3"))
	other := strings.TrimSpace(proctest.Succeed(t, "wallet", "new", wallet+"2", "--home", "m0"))
	c, honest := proctest.Init(t, 4, "--balances", file(t, "address,amount\n"+account+",100\n")), []int{0, 1, 2}
	for _, i := range honest {
		cheat.Plant(t, c.Dir(i), c.Dir(3))
	}
	for i := range 4 {
		c.Start(i)
	}
	for _, i := range honest {
		c.Await(i, "convicts", func(s *api.StatusResponse) bool { return s.Ready && len(s.Convicted) == 1 })
	}
	m4 := c.NewKey("m4")
	epoch := c.Apply(0, c.Draft(0, honest, "--add", c.Card(m4), "--remove", "m3", "--heir", "m1"))
	c.Join(m4, epoch)
	c.Await(0, "can bear a fault again", func(s *api.StatusResponse) bool { return s.SpareFaults == 1 })
	c.AwaitEpoch(1, epoch)
	want(t, c.Command("pay", "--node", c.API(1), "--wallet", wallet, "--to", other, "--amount", "30", "--json"), 0, "committed")

	proofs := t.TempDir()
	want(t, c.Command("evidence", "export", proofs, "--node", c.API(0)), 0)
	want(t, c.Command("evidence", "verify", "--cluster", epoch.ClusterFile, filepath.Join(proofs, "m3.evidence")), 0, "m3 signed two headers")
}
