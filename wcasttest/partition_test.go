package wcasttest_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/wcasttest"
)

func TestAPartitionHoldsUntilItHeals(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	cluster := wcasttest.New(t, wcasttest.Options{})
	must(cluster.Node(3).AwaitReady(ctx))
	cluster.Partition([]int{3})
	id, err := cluster.Node(0).Broadcast(ctx, witnesscast.Message{Data: []byte("among three")})
	must(err)

	cluster.Stop(3)
	alone := cluster.Start(3)
	pending, err := alone.Submit(ctx, witnesscast.Message{Data: []byte("from one")})
	must(err)
	_, err = cluster.Node(1).Broadcast(ctx, witnesscast.Message{})
	must(err)
	if _, err := alone.Get(id); !errors.Is(err, witnesscast.ErrNotReady) || alone.Status().PeersConnected != 0 {
		t.Fatalf("m3 is not cut off: %v", err)
	}

	cluster.Heal()
	_, err = pending.Wait(ctx)
	must(err)
	for d, err := range alone.Deliveries(ctx, 0) {
		must(err)
		if d.ID == id {
			break
		}
	}
}

func TestTheLogNamesEachMember(t *testing.T) {
	var log bytes.Buffer
	t.Run("cluster", func(t *testing.T) {
		logger := slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
		for _, node := range wcasttest.New(t, wcasttest.Options{Members: 2, Logger: logger}).Nodes() {
			if _, err := node.Broadcast(t.Context(), witnesscast.Message{}); err != nil {
				t.Fatal(err)
			}
		}
	})
	if text := log.String(); !strings.Contains(text, "member=m0") || !strings.Contains(text, "member=m1") {
		t.Errorf("the log is %q", text)
	}
}
