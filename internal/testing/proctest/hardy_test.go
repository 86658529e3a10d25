//go:build unix

package proctest_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/testing/proctest"
)

// editSettings replaces a piece of member 0's node.toml.
func editSettings(t *testing.T, c *proctest.Cluster, old, replacement string) {
	t.Helper()
	path := filepath.Join(c.Dir(0), "node.toml")
	text, err := os.ReadFile(path)
	if err != nil || !strings.Contains(string(text), old) {
		t.Fatalf("no %q in %s: %v", old, text, err)
	}
	if err := os.WriteFile(path, []byte(strings.Replace(string(text), old, replacement, 1)), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestMemberOutlastsSignalsAndItsLog(t *testing.T) {
	t.Parallel()
	for _, mishap := range []string{"the reader leaves", "the reader stalls"} {
		t.Run(mishap, func(t *testing.T) {
			t.Parallel()
			c := proctest.Init(t, 1)
			editSettings(t, c, `"info"`, `"debug"`)
			reader, writer, err := os.Pipe()
			if err != nil {
				t.Fatal(err)
			}
			defer reader.Close()
			c.StartIn(0, proctest.Surroundings{Stderr: writer})
			writer.Close()
			c.AwaitReady(0)
			if mishap == "the reader leaves" {
				reader.Close()
			}
			for _, signal := range []os.Signal{syscall.SIGHUP, syscall.SIGPIPE, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGALRM, syscall.SIGTTOU, syscall.SIGXFSZ} {
				c.Member(0).Signal(signal)
			}
			// Each logs a line, and together they are more than a pipe holds.
			for range 500 {
				response, err := http.Post("http://"+c.API(0)+"/witnesscast.v1.NodeService/Get", "application/json", strings.NewReader("{}"))
				if err != nil {
					t.Fatal(err)
				}
				_, _ = io.Copy(io.Discard, response.Body)
				response.Body.Close()
			}
			user{t: t, node: c.API(0)}.prints("m0/1\n", "send", "still here")
			c.Stop(0)
		})
	}
}

func TestWatchersCannotUseUpTheDescriptors(t *testing.T) {
	t.Parallel()
	const descriptors = 600
	c := proctest.Init(t, 1)
	c.StartIn(0, proctest.Surroundings{Descriptors: descriptors})
	c.AwaitReady(0)
	for range descriptors {
		conn, err := net.Dial("tcp", c.API(0))
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		fmt.Fprint(conn, "GET /watch?topic=none HTTP/1.1\r\nHost: localhost\r\n\r\n")
		_, _ = conn.Read(make([]byte, 1)) // served or refused
	}
	// A body this large has a file of its own to open, for writing and for each read.
	u := user{t: t, node: c.API(0)}
	u.prints("m0/1\n", "send", strings.Repeat("x", 100_000))
	want(t, u.run("watch", "--no-follow"), 1, "watchers have all that they may")
	response, err := c.Client(0).Get(t.Context(), &api.GetRequest{Source: "m0", Seq: 1})
	if err != nil || len(response.Delivery.Data) != 100_000 {
		t.Errorf("Get: %v", err)
	}
}

func TestCommandsSayThatAMemberIsCutOff(t *testing.T) {
	t.Parallel()
	c := proctest.New(t, 2)
	u := user{t: t, node: c.API(0)}
	u.prints("m0/1\n", "send", "hi")
	following := proctest.Start(t, nil, "watch", "--node", c.API(0))
	proctest.Eventually(t, "the watch has begun", func() bool { return following.Stdout() != "" })
	c.Stop(1)
	proctest.Eventually(t, "the watch warns", func() bool { return strings.Contains(following.Stderr(), "not ready (no quorum") })
	evidence := proctest.Start(t, nil, "evidence", "--node", c.API(0))
	want(t, u.run("watch", "--no-follow"), 1, "m0/1", "may lack messages", "--after 1")
	want(t, evidence.Wait(), 1, "no quorum", "others may have evidence")
	want(t, u.run("watch", "--no-follow", "--partial"), 0, "m0/1", "warning: the member is not ready")
	want(t, u.run("status", "--json"), 0, `"ready":false`, `"condition":"no_quorum"`)
	c.Start(1)
	proctest.Eventually(t, "the watch says that it is over", func() bool { return strings.Contains(following.Stderr(), "The member is ready.") })
}

func TestSIGHUPReloadsTokensAndTheLogLevel(t *testing.T) {
	t.Parallel()
	const token = "0123456789abcdef"
	c := proctest.New(t, 1)
	u, tokenFile := user{t: t, node: c.API(0)}, file(t, token)
	hangUp := func(clients, wantLogged string) {
		t.Helper()
		if err := os.WriteFile(filepath.Join(c.Dir(0), "clients.toml"), []byte("version = 1\n"+clients), 0o600); err != nil {
			t.Fatal(err)
		}
		before := len(c.Member(0).Stderr())
		c.Member(0).Signal(syscall.SIGHUP)
		proctest.Eventually(t, "it logs "+wantLogged, func() bool { return strings.Contains(c.Member(0).Stderr()[before:], wantLogged) })
	}
	const shop = "[[client]]\nname = 'shop'\ntoken = '" + token + "'\nrights = ['send']\ntopics = ['orders']\n"
	editSettings(t, c, "[api]", "[api]\nclients_file = 'clients.toml'")
	hangUp(shop, "reloaded the settings")
	want(t, u.run("send", "hi"), 1, "needs a token")
	want(t, u.run("watch", "--token-file", tokenFile), 1, `lacks the right "read"`)
	u.prints("m0/1\n", "send", "--token-file", tokenFile, "--topic", "orders", "hi")

	editSettings(t, c, `"info"`, `"debug"`)
	hangUp(strings.Replace(shop, "'send'", "'sned'", 1), "keeping the earlier settings")
	want(t, u.run("send", "--token-file", tokenFile, "hi"), 1, "may not send the topic")
	u.prints("m0/2\n", "send", "--token-file", tokenFile, "--topic", "orders", "hi")

	hangUp(shop, "reloaded the settings")
	want(t, u.run("send", "--token-file", tokenFile, "hi"), 1, "may not send the topic")
	c.Stop(0)
	if log := c.Member(0).Stderr(); strings.Count(log, "a call failed") != 1 || !strings.Contains(log, "refused a client") || strings.Contains(log, token) {
		t.Errorf("the log is:\n%s", log)
	}
}
