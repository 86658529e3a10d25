//go:build unix

package proctest_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/witnesscast/witnesscast/internal/testing/proctest"
)

func TestWatchMovesOnWhenItsMemberIsKilledOrStopped(t *testing.T) {
	t.Parallel()
	c, file := proctest.New(t, 7), filepath.Join(t.TempDir(), "position")
	args := []string{"watch", "--json", "--node", c.API(0) + "," + c.API(1) + "," + c.API(2), "--position-file", file, "--silence", "1s"}
	watch, sent := proctest.Start(t, nil, args...), 0
	send := func() {
		for _, source := range []int{5, 6} {
			if result := proctest.Start(t, strings.NewReader(strings.Repeat("line\n", 50)), "send", "--node", c.API(source), "--lines", "-").Wait(); result.Status != 0 {
				t.Fatal(result.Stderr)
			}
			sent += 50
		}
	}
	for _, mishap := range []func(){func() {}, func() { c.Kill(0) }, func() { c.Member(1).Signal(syscall.SIGSTOP) }} {
		mishap()
		send()
		proctest.Eventually(t, "the watch has all", func() bool { return strings.Count(watch.Stdout(), "\n") >= sent })
	}
	c.Kill(1)
	watch.Signal(syscall.SIGTERM)
	first := watch.Wait()
	send()
	printed := first.Stdout + proctest.Succeed(t, append(args, "--count", "30")...) + proctest.Succeed(t, append(args, "--count", "70")...)
	last := map[string]int{}
	for _, d := range proctest.Records[struct {
		Source string
		Seq    int
	}](t, printed) {
		if last[d.Source]++; d.Seq != last[d.Source] {
			t.Fatalf("%s/%d came where seq %d was due", d.Source, d.Seq, last[d.Source])
		}
	}
	if token, _ := os.ReadFile(file); first.Status != 0 || !strings.Contains(first.Stderr, "gone silent") || !strings.Contains(string(token), ",m5:200,m6:200,") {
		t.Errorf("status %d, position %s, and:\n%s", first.Status, token, first.Stderr)
	}
}

// The checker in Python follows the docs, so this also holds those to the code.
func TestReceiptsVerifyInGoAndInPython(t *testing.T) {
	t.Parallel()
	c, dir := proctest.Init(t, 4, "--protocol", "wbb"), t.TempDir()
	for i := range 4 {
		c.Start(i)
	}
	checkers := map[string]func(cluster, receipt string) bool{"wcast": func(cluster, receipt string) bool {
		result := proctest.Run(t, "receipt", "verify", "--json", "--cluster", cluster, receipt)
		return result.Status == 0 && result.Stdout == `{"source":"m0","seq":1,"topic":"é","data":"aGk="}`+"\n"
	}}
	if exec.Command("python3", "-c", "import cryptography, tomllib").Run() == nil {
		checkers["Python"] = func(cluster, receipt string) bool {
			return exec.Command("python3", "../../../examples/python/check_receipt.py", cluster, receipt).Run() == nil
		}
	}
	get := func(via int) string {
		file := filepath.Join(dir, fmt.Sprint("receipt", via))
		proctest.Succeed(t, "receipt", "get", "--node", c.API(via), "m0", "1", "--out", file)
		return file
	}
	for i := range 4 {
		c.AwaitReady(i)
	}
	proctest.Succeed(t, "send", "--node", c.API(0), "--topic", "é", "hi")
	old, first := get(0), filepath.Join(c.Root, "cluster.toml")
	if err := os.Chmod(old, 0o600); err != nil {
		t.Fatal(err)
	}
	if info, err := os.Stat(get(0)); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("a receipt that took the place of a private one is %v (%v)", info, err)
	}
	next := c.Apply(1, c.Draft(1, []int{1, 2, 3}, "--remove", "m0", "--heir", "m1", "--faults", "0"))
	renewed, forged := get(1), filepath.Join(dir, "forged")
	text, _ := os.ReadFile(renewed)
	if err := os.WriteFile(forged, []byte(strings.Replace(string(text), `"round": `, `"round": 1`, 1)), 0o644); err != nil {
		t.Fatal(err)
	}
	for name, proves := range checkers {
		if !proves(first, old) || !proves(first, renewed) || !proves(next.ClusterFile, renewed) || proves(first, forged) {
			t.Errorf("%s errs on one of the receipts", name)
		}
	}
}
