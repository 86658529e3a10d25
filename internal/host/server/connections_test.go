package server

import (
	"context"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/remote"
)

func TestConnectionsFitTheDescriptors(t *testing.T) {
	for _, test := range []struct {
		descriptors     int64
		members, stores int
		want            int64
		logged          string
	}{
		{65536, 4, 2, 8192, ""}, {1024, 4, 2, 255, "INFO"}, {1024, 4, 1, 543, "INFO"},
		{256, 4, 1, 16, "WARN"}, {4096, 1024, 1, 303, "INFO"}, {1024, 1024, 1, 64, "WARN"},
	} {
		var log strings.Builder
		got := fitConnections(8192, test.descriptors, test.members, test.stores, slog.New(slog.NewTextHandler(&log, nil)))
		if got != test.want || !strings.Contains(log.String(), test.logged) || test.logged == "" && log.Len() > 0 {
			t.Errorf("%+v: got %d and %q", test, got, log.String())
		}
	}
}

func TestIdleConnectionMakesWay(t *testing.T) {
	f := serve(t, loneNode(t), func(c *Config) { c.limits.connections = 2 })
	watch := must(f.Watch(f.ctx, &api.WatchRequest{}))
	watch.Receive()
	idle := must(net.Dial("tcp", f.address))
	defer idle.Close()
	must(f.dial(remote.Credentials{}).Broadcast(f.ctx, &api.BroadcastRequest{}))
	if !watch.Receive() {
		t.Errorf("the busy connection was closed: %v", watch.Err())
	}
	if _, err := io.ReadAll(idle); err != nil || f.server.admission.connections.used.Load() != 2 {
		t.Errorf("%d are open, and the idle one ended with %v", f.server.admission.connections.used.Load(), err)
	}
}

func TestOneKindOfCallCannotTakeEveryConnection(t *testing.T) {
	f := serve(t, loneNode(t), func(c *Config) { c.limits.connections = 8 })
	ctx, leave := context.WithCancel(f.ctx)
	defer leave()
	watch := func() error {
		stream := must(f.dial(remote.Credentials{}).Watch(ctx, &api.WatchRequest{}))
		stream.Receive()
		return stream.Err()
	}
	for i := range 20 {
		if err := watch(); i >= 6 {
			wantCode(t, err, connect.CodeResourceExhausted, "8 connections")
		} else if err != nil {
			t.Fatal(err)
		}
	}
	must(f.sendAll(numbered(1, 10), 0))
	f.wantGet(readyPath, 200)
	leave()
	f.eventually("the watchers have left", func() bool { return f.server.admission.watchers.used.Load() == 0 })
	f.wantGet("/watch?no_follow", 200, `"cursor":1`)
}

// Without a quorum the streams stall, each with a request in hand and more unread.
func TestStalledStreamsBlockNothingAndAreNotCutOff(t *testing.T) {
	t.Parallel()
	const streams, count, size, stall = 8, 20, 100_000, 2 * time.Second
	members := pair(t)
	members.Stop(1)
	f := serve(t, members.Node(0), func(c *Config) { c.limits.stall = stall })
	var taken atomic.Int64
	outcomes := make(chan error, streams)
	for range streams {
		go func() {
			_, err := f.sendAll(func(yield func(*api.BroadcastRequest, error) bool) {
				for message, err := range numbered(count, size) {
					if taken.Add(size); !yield(message, err) {
						return
					}
				}
			}, 0)
			outcomes <- err
		}()
	}
	f.eventually("the streams stall", func() bool { return taken.Load() >= 10<<20 })
	time.Sleep(stall + stall/4) // only time can show that nothing happens
	_, err := f.Get(f.ctx, &api.GetRequest{Source: "m0", Seq: 1})
	wantCode(t, err, connect.CodeUnavailable, "no quorum")
	members.Start(1)
	for range streams {
		if err := <-outcomes; err != nil {
			t.Error(err)
		}
	}
}
