//go:build unix

package proctest_test

import (
	"strings"
	"syscall"
	"testing"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/testing/proctest"
)

func TestSIGTERMWithWatchersAndAStalledPeer(t *testing.T) {
	t.Parallel()
	c := proctest.New(t, 4)
	live := proctest.Start(t, nil, "watch", "--node", c.API(0), "--topic", "last")
	interrupted := proctest.Start(t, nil, "watch", "--node", c.API(0), "--topic", "last")
	if _, err := c.Client(0).Watch(t.Context(), &api.WatchRequest{}); err != nil { // and never read
		t.Fatal(err)
	}
	c.Member(3).Signal(syscall.SIGSTOP)

	// More than the sockets to the stalled peer and watcher can buffer.
	u := user{t: t, node: c.API(0), stdin: strings.Repeat(strings.Repeat("x", 500_000)+"\n", 20)}
	want(t, u.run("send", "--lines", "-", "--timeout", "0"), 0, "m0/20")
	u.prints("m0/21\n", "send", "--topic", "last", "--timeout", "0", "bye")
	proctest.Eventually(t, "the watchers have it", func() bool { return live.Stdout() != "" && interrupted.Stdout() != "" })
	interrupted.Signal(syscall.SIGINT)
	want(t, interrupted.Wait(), 0, "bye")

	c.Stop(0)
	want(t, live.Wait(), 1, "bye", "the node is stopping", "--after 21")
}
