package nodetest

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"testing"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

// transcript is a log that a test can read while it is written.
type transcript struct {
	mutex sync.Mutex
	text  strings.Builder
}

func (l *transcript) Write(line []byte) (int, error) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.text.Write(line)
}

func (l *transcript) count(phrase string) int {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return strings.Count(l.text.String(), phrase)
}

func TestMemberBackFromAnOutageIsNotReadyUntilItHasAsked(t *testing.T) {
	t.Parallel()
	n, log := newNet(t, 4, cluster.Bracha), &transcript{}
	n.configure = func(member int, options *node.Options) {
		if member == 0 {
			options.Logger = slog.New(slog.NewTextHandler(log, nil))
		}
	}
	n.startAll()
	member := n.Node(0)
	want := func(condition node.Condition, phrase string) {
		t.Helper()
		ended, cancel := context.WithCancel(n.ctx)
		cancel()
		_, missing := member.Get(1, 1)
		for _, err := range []error{member.Ready(), member.AwaitReady(ended), missing} {
			if !errors.Is(err, node.ErrNotReady) || !strings.Contains(err.Error(), phrase) {
				t.Errorf("got %v, want %q", err, phrase)
			}
		}
		if got := member.Status().Condition; got != condition || !errors.Is(missing, node.ErrNotFound) {
			t.Errorf("the condition is %s, and Get says %v", got, missing)
		}
	}
	n.eventually("it has seen its quorum", func() bool { return log.count("linked to a quorum") == 1 })
	must(t, n.Stop(2))
	must(t, n.Stop(3))
	n.eventually("it logs the loss", func() bool { return log.count("lost the quorum") == 1 })
	want(node.NoQuorum, "no quorum")

	// Its links return, but bring no word of what the others deliver.
	n.allow(func(_, to int, _ wire.Message) bool { return to != 0 })
	n.start(2, 3)
	n.send(1, "missed")
	n.eventually("it logs the return", func() bool { return log.count("the quorum is back") == 1 })
	want(node.CatchingUp, "catching up")

	n.allow(nil)
	must(t, member.AwaitReady(n.ctx))
	if _, err := member.Get(1, 2); !errors.Is(err, node.ErrNotFound) || errors.Is(err, node.ErrNotReady) {
		t.Errorf("a ready member says %v of a message that nobody sent", err)
	}
	n.wantStream(1, "missed")
	if log.count("lost the quorum") != 1 {
		t.Error("one loss was logged more than once")
	}
}
