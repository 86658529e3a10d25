package server

import (
	"bufio"
	"context"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/api"
)

func TestNoAnswerOfACutOffMemberPassesForComplete(t *testing.T) {
	t.Parallel()
	members := pair(t)
	f := serve(t, members.Node(0), func(c *Config) { c.limits.readiness = time.Millisecond })
	must(f.Broadcast(f.ctx, &api.BroadcastRequest{}))
	following := must(f.Watch(f.ctx, &api.WatchRequest{}))
	await := func(notReady func(string) bool) {
		t.Helper()
		for following.Receive() && !notReady(following.Msg().NotReady) {
		}
		if err := following.Err(); err != nil {
			t.Fatal(err)
		}
	}
	members.Stop(1)
	await(func(reason string) bool { return strings.Contains(reason, "no quorum") })

	must(f.Get(f.ctx, &api.GetRequest{Source: "m0", Seq: 1}))
	_, err := f.Get(f.ctx, &api.GetRequest{Source: "m1", Seq: 1})
	wantCode(t, err, connect.CodeUnavailable, "no quorum")
	_, err = f.Evidence(f.ctx, &api.EvidenceRequest{})
	wantCode(t, err, connect.CodeUnavailable, "no quorum")
	if got := must(f.Evidence(f.ctx, &api.EvidenceRequest{Partial: true})); got.NotReady == "" {
		t.Error("partial evidence is not marked")
	}
	for after := range uint64(2) {
		stream, cursor := must(f.Watch(f.ctx, &api.WatchRequest{After: after, NoFollow: true})), uint64(0)
		for stream.Receive() {
			cursor = stream.Msg().Cursor
		}
		if wantCode(t, stream.Err(), connect.CodeUnavailable, "no quorum"); cursor != 1 {
			t.Errorf("the watch ended at %d, short of what the node has", cursor)
		}
	}
	f.wantGet("/watch?no_follow", 503, "no quorum")
	f.wantGet("/watch?no_follow&partial", 200, `"cursor":1`)
	f.wantPost(api.NodeServiceStatusProcedure, "{}", 200, `"condition":"no_quorum"`, `"not_ready":"no quorum`)
	lines, err := f.HTTP.Get(f.URL + "/watch?after=1&heartbeat_ms=100")
	if err != nil {
		t.Fatal(err)
	}
	defer lines.Body.Close()
	line := must(bufio.NewReader(lines.Body).ReadString('\n'))
	if !strings.HasPrefix(line, `{"heartbeat":true,"cursor":1,"not_ready":"no quorum`) || lines.Header.Get(notReadyHeader) == "" {
		t.Errorf("got %s with %v", line, lines.Header)
	}

	members.Start(1)
	await(func(reason string) bool { return reason == "" })
	_, err = f.Get(f.ctx, &api.GetRequest{Source: "m1", Seq: 1})
	wantCode(t, err, connect.CodeNotFound, "m1/1")
	f.wantGet("/watch?no_follow", 200, `"cursor":1`)
}

func TestCompleteAnswerWaitsForAMemberThatIsStarting(t *testing.T) {
	t.Parallel()
	members := pair(t)
	members.Stop(1)
	f := serve(t, members.Node(0), func(c *Config) { c.limits.readiness = patience })
	f.eventually("it is cut off", func() bool { return f.node.Ready() != nil })
	answer := make(chan error)
	go func() { _, err := f.Evidence(f.ctx, &api.EvidenceRequest{}); answer <- err }()
	f.eventually("the call waits", func() bool { return f.server.admission.others.used.Load() == 1 })
	members.Start(1)
	if err := <-answer; err != nil {
		t.Error(err)
	}
}

func TestHeartbeatsComeOnlyOnRequest(t *testing.T) {
	t.Parallel()
	f := serve(t, loneNode(t))
	quiet := must(f.Watch(f.ctx, &api.WatchRequest{}))
	beating := must(f.Watch(f.ctx, &api.WatchRequest{HeartbeatMs: 100}))
	for range 4 {
		if !beating.Receive() {
			t.Fatal(beating.Err())
		}
	}
	must(f.Broadcast(f.ctx, &api.BroadcastRequest{}))
	quiet.Receive() // every watch begins with an empty response
	if !quiet.Receive() || len(quiet.Msg().Deliveries) != 1 {
		t.Errorf("a watch without heartbeats got %v and %v", quiet.Msg(), quiet.Err())
	}
	f.wantGet("/watch?heartbeat_ms=1", 400, "100 to 3600000")
}

func TestHeartbeatsCauseNoGapOrRepeat(t *testing.T) {
	t.Parallel()
	const count = 2000
	f := serve(t, loneNode(t))
	must(f.sendAll(numbered(count, 1000), 0))
	ctx, done := context.WithCancel(f.ctx)
	defer done()
	service := &nodeService{node: f.node, open: f.ctx, readiness: &readiness{node: f.node}}
	responses, cursor := 0, uint64(0)
	_ = service.watch(ctx, &api.WatchRequest{HeartbeatMs: 100}, func(response *api.WatchResponse) error {
		if responses++; responses%5 == 0 {
			time.Sleep(110 * time.Millisecond) // a heartbeat falls due in the middle of a batch
		}
		for _, d := range response.Deliveries {
			if cursor++; d.Cursor != cursor {
				t.Fatalf("got cursor %d in place %d", d.Cursor, cursor)
			}
		}
		if cursor == count {
			done()
		}
		return nil
	})
	if cursor != count {
		t.Errorf("the watch ended at %d", cursor)
	}
}

func TestClientThatLeavesIsCountedAsCanceled(t *testing.T) {
	f := serve(t, loneNode(t))
	ctx, leave := context.WithCancel(f.ctx)
	must(f.Watch(ctx, &api.WatchRequest{})).Receive()
	leave()
	f.eventually("it has left", func() bool { return f.server.admission.watchers.used.Load() == 0 })
	f.wantGet("/metrics", 200, `call="/witnesscast.v1.NodeService/Watch",code="canceled"} 1`)
}
