package proctest_test

import (
	"os"
	"testing"

	"github.com/witnesscast/witnesscast/internal/testing/proctest"
)

func TestAGrowingFileSendsEachWholeLineOnce(t *testing.T) {
	t.Parallel()
	u := user{t: t, node: proctest.New(t, 1).API(0)}
	path := file(t, "one\ntwo\nthr")
	want(t, u.run("send", "--key", "k", "--lines", path), 1, "m0/2", "line 3 has no line end", "--complete", "up to line 2")
	if err := os.WriteFile(path, []byte("one\ntwo\nthree\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	u.prints("m0/1\nm0/2\nm0/3\n", "send", "--key", "k", "--lines", path)
	u.prints("3\tm0/3\t\tthree\n", "watch", "--no-follow", "--after", "02")

	u.stdin = "a pipe\nends with its writer"
	u.prints("m0/4\nm0/5\n", "send", "--key", "p", "--topic", "\x7f\u009b\u202e", "--lines", "-")
	want(t, u.run("watch", "--no-follow", "--json"), 0, `"topic":"\u007f\u009b\u202e"`)
}
