package proctest_test

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/cli"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/testing/proctest"
)

func TestMain(m *testing.M) { proctest.Main(m) }

// user types commands at one member. They run in this process, which is cheaper.
type user struct {
	t     *testing.T
	node  string
	stdin string
}

func (u user) run(command string, args ...string) proctest.Result {
	var stdout, stderr strings.Builder
	status := cli.Run(u.t.Context(), append([]string{command, "--node", u.node}, args...), strings.NewReader(u.stdin), &stdout, &stderr)
	return proctest.Result{Stdout: stdout.String(), Stderr: stderr.String(), Status: status}
}

func (u user) prints(want, command string, args ...string) {
	u.t.Helper()
	if got := u.run(command, args...); got.Status != 0 || got.Stdout != want {
		u.t.Fatalf("%s %q: got %+v, want %q", command, args, got, want)
	}
}

func (u user) log(flags ...string) []contract.Record {
	u.t.Helper()
	return proctest.Records[contract.Record](u.t, want(u.t, u.run("watch", append(flags, "--no-follow", "--json")...), 0).Stdout)
}

func want(t *testing.T, result proctest.Result, status int, phrases ...string) proctest.Result {
	t.Helper()
	for _, phrase := range append(phrases, "") {
		if result.Status != status || !strings.Contains(result.Stdout+result.Stderr, phrase) {
			t.Fatalf("got %+v, want exit status %d and %q", result, status, phrase)
		}
	}
	return result
}

func file(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "input.txt")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestSendWatchAndStatus(t *testing.T) {
	t.Parallel()
	u := user{t: t, node: proctest.New(t, 1).API(0), stdin: "piped\n\nlast"}
	u.prints("", "watch", "--no-follow")
	u.prints(`{"source":"m0","seq":1}`+"\n", "send", "--json", "--topic", "a\tb", "\x1b[2Jhi\xff")
	u.prints("m0/2\n", "send", "--topic", "t", "")
	u.prints("m0/3\n", "send", "--file", file(t, "\x00\xff\r\n"))
	u.prints("m0/4\nm0/5\nm0/6\n", "send", "--lines", "-")

	u.prints("1\tm0/1\ta\\tb\t\\x1b[2Jhi\\xff\n", "watch", "--count", "1")
	u.prints(`{"cursor":2,"source":"m0","seq":2,"topic":"t","data":""}`+"\n", "watch", "--json", "--topic", "t", "--no-follow")
	u.prints(`{"cursor":3,"source":"m0","seq":3,"topic":"","data":"AP8NCg=="}`+"\n", "watch", "--json", "--topic", "", "--count", "1")
	u.prints("5\tm0/5\t\t\n6\tm0/6\t\tlast\n", "watch", "--after", "4", "--no-follow")
	want(t, u.run("watch", "--after", "7"), 1, "past the end", "which is 6")

	want(t, u.run("status", "--json"), 0, `"member":"m0"`, `"protocol":"bracha"`, `"peers_connected":0`, `"delivered":6`, `"history_steps":0`, `"risk":0`, `"warnings":[]`, `"witnesses":[`, `"convicted":[]`)
	want(t, u.run("status", "--ready"), 0, "m0, ready", "can bear no more")
	want(t, u.run("send", "--lines", file(t, "plain\ncaf\xe9\n")), 0, "m0/8", "line 2 is not UTF-8")
}

func TestWrongCallsSendNothing(t *testing.T) {
	t.Parallel()
	c := proctest.New(t, 1)
	u, large := user{t: t, node: c.API(0)}, strings.Repeat("x", 1<<20+1)
	want(t, u.run("send"), 2, "exactly one")
	want(t, u.run("send", "hi", "--lines", "-"), 2, "exactly one")
	want(t, u.run("send", "hi", "--key", ""), 2, "--key is empty")
	want(t, u.run("send", "hi", "--topic", "\xff"), 2, "--topic")
	want(t, u.run("send", "hi", "--timeout=-1s"), 2, "--timeout")
	want(t, u.run("send", "--file", filepath.Join(t.TempDir(), "missing")), 2, "missing: no such file")
	want(t, u.run("send", "--lines", t.TempDir()), 2, "is a directory")
	want(t, u.run("send", "--file", file(t, large)), 1, "input.txt", "1048576 bytes", "split it")
	want(t, u.run("send", "--lines", file(t, "fine\n"+large)), 1, "input.txt: line 2", "Nothing was sent")
	want(t, u.run("send", "--lines", file(t, "")), 0, "no lines")
	want(t, u.run("watch", "--count", "0"), 2, "--count")
	want(t, user{t: t, node: "localhost"}.run("status"), 2, "--node", "has no port")
	want(t, user{t: t, node: c.PeerAddress(0)}.run("status"), 1, "not the peers' port")
	want(t, user{t: t, node: "https://" + c.API(0)}.run("status"), 1, "does not speak TLS")
	if log := u.log(); len(log) != 0 {
		t.Errorf("delivered %v", log)
	}
	// A pipe cannot be read twice, so it gets as far as its bad line.
	u.stdin = "fine\n" + large + "\nlater"
	want(t, u.run("send", "--lines", "-"), 1, "m0/1", "up to line 1", "Line 2 and those after it were not sent")
}

func TestKeysMakeRetriesSafeAcrossRestarts(t *testing.T) {
	t.Parallel()
	c := proctest.New(t, 1)
	u := user{t: t, node: c.API(0)}
	u.prints("m0/1\n", "send", "--key", "k", "once")
	u.prints("m0/2\nm0/3\n", "send", "--key", "k", "--lines", file(t, "same\nsame\n"))
	c.Kill(0)
	c.Start(0)
	c.AwaitReady(0)

	u.prints("m0/1\n", "send", "--key", "k", "once")
	want(t, u.run("send", "--key", "k", "other"), 1, "key was used for another message")
	want(t, u.run("send", "--key", "k", "--topic", "other", "once"), 1, "key was used for another message")
	// The file has grown, and another editor has saved it.
	u.prints("m0/2\nm0/3\nm0/4\n", "send", "--key", "k", "--complete", "--lines", file(t, "\uFEFFsame\r\nsame\r\nnew"))
	want(t, u.run("send", "--key", "k", "--lines", file(t, "same\nchanged\nnew\nmore\n")), 1, "another message", "Line 2")
	if log := u.log(); len(log) != 4 {
		t.Errorf("delivered %v", log)
	}
}

func TestSendWithoutAQuorumSaysWhyAndCanBeRepeated(t *testing.T) {
	t.Parallel()
	c := proctest.Init(t, 2)
	c.Start(0)
	c.Await(0, "answers", func(*api.StatusResponse) bool { return true })
	u := user{t: t, node: c.API(0)}
	want(t, u.run("status", "--ready"), 1, "no quorum", "DOWN")
	// On a busy machine the time may run out at an earlier step.
	proctest.Eventually(t, "send explains its timeout", func() bool {
		return strings.Contains(want(t, u.run("send", "--key", "k", "--timeout", "300ms", "hi"), 1).Stderr, "no quorum")
	})
	c.Start(1)
	u.prints("m0/1\n", "send", "--key", "k", "--timeout", "0", "hi")
	u.prints("m0/2\n", "send", "next")
}

func TestRunRefusesWhatWouldBeUnsafe(t *testing.T) {
	t.Parallel()
	c := proctest.New(t, 1)
	want(t, proctest.Run(t, "run", c.Dir(0)), 1, "in use")
	user{t: t, node: c.API(0)}.prints("m0/1\n", "send", "the first still works")
	want(t, proctest.Run(t, "run", c.Root), 1, c.Dir(0))
	c.Stop(0)

	squatter, err := net.Listen("tcp", c.API(0))
	if err != nil {
		t.Fatal(err)
	}
	want(t, proctest.Run(t, "run", c.Dir(0)), 1, "api.listen", "node.toml")
	squatter.Close()

	if err := os.RemoveAll(filepath.Join(c.Dir(0), "store")); err != nil {
		t.Fatal(err)
	}
	want(t, proctest.Run(t, "run", c.Dir(0)), 1, "wcast rejoin")
}
