package localnet

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"os"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
)

func TestPipeCarriesMoreThanItHolds(t *testing.T) {
	one, other := newPipe()
	sent := make([]byte, 10*pipeBytes+1)
	rand.Read(sent)
	go func() {
		_, _ = one.Write(sent)
		one.Close()
	}()
	if got, err := io.ReadAll(other); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("read %d of %d bytes: %v", len(got), len(sent), err)
	}
	if _, err := other.Write(sent); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("a write to a closed pipe gave %v", err)
	}
}

func TestPipeKeepsDeadlines(t *testing.T) {
	one, other := newPipe()
	defer one.Close()
	_ = one.SetDeadline(time.Now().Add(time.Millisecond))
	if _, err := one.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a read of nothing gave %v", err)
	}
	if count, err := one.Write(make([]byte, 2*pipeBytes)); count != pipeBytes || !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a write that nobody reads gave %d, %v", count, err)
	}
	_ = one.SetDeadline(time.Now().Add(time.Hour))
	go func() { _, _ = other.Write([]byte{1}) }()
	if _, err := one.Read(make([]byte, 1)); err != nil {
		t.Errorf("after a new deadline: %v", err)
	}
}

func TestMembersLinkAndRestartThroughMemory(t *testing.T) {
	params, _ := cluster.DefaultParams(4, 1, "auto")
	n, err := create(Options{Dir: t.TempDir(), Members: 4, Params: params}, true)
	if err != nil {
		t.Fatal(err)
	}
	defer n.Close()
	interrupted, cancel := context.WithCancel(t.Context())
	cancel()
	if err := n.StartAllUntil(interrupted); !errors.Is(err, context.Canceled) || len(n.Running()) > 0 {
		t.Fatalf("an interrupted start gave %v, and runs %v", err, n.Running())
	}
	if err := errors.Join(n.StartAll(), n.Stop(3), n.StartAll(), n.AwaitReady(t.Context())); err != nil {
		t.Fatal(err)
	}
	pending, err := n.Node(3).Submit(t.Context(), "", []byte("hello"), "")
	if err != nil {
		t.Fatal(err)
	}
	if seq, err := pending.Wait(t.Context()); seq != 1 || err != nil {
		t.Errorf("got seq %d, %v", seq, err)
	}
}
