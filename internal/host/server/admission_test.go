package server

import (
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/witnesscast/witnesscast/api"
)

// halfRequest sends the start of a broadcast and then nothing.
func (f *fixture) halfRequest(size int) net.Conn {
	conn := must(net.Dial("tcp", f.address))
	f.t.Cleanup(func() { conn.Close() })
	fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s",
		api.NodeServiceBroadcastProcedure, 2*size, strings.Repeat(" ", size))
	return conn
}

func TestLargeRequestsShareABudgetThatSmallOnesDoNotNeed(t *testing.T) {
	const budget = 100_000
	f := serve(t, loneNode(t), func(c *Config) { c.limits.sharedBytes = budget })
	shared := &f.server.admission.bytes.used
	hog := f.halfRequest(smallRequestBytes + budget)
	f.eventually("the budget is used up", func() bool { return shared.Load() == budget })

	large := &api.BroadcastRequest{Data: make([]byte, budget/2)}
	_, err := f.Broadcast(f.ctx, large)
	wantCode(t, err, connect.CodeResourceExhausted, "retry")
	must(f.Broadcast(f.ctx, &api.BroadcastRequest{Data: make([]byte, 1000)}))

	hog.Close()
	f.eventually("the budget is free", func() bool { return shared.Load() == 0 })
	if id := must(f.Broadcast(f.ctx, large)); id.Seq != 2 {
		t.Errorf("the retry got seq %d", id.Seq)
	}
}

func TestHalfARequestIsCutOffButALongWaitIsNot(t *testing.T) {
	t.Parallel()
	members := pair(t)
	members.Stop(1)
	f := serve(t, members.Node(0), func(c *Config) { c.limits.stall = 2 * time.Second })
	waiting := make(chan int, 1)
	go func() {
		status, _ := f.plain("POST", api.NodeServiceBroadcastProcedure, "{}", "Content-Type", "application/json")
		waiting <- status
	}()
	f.eventually("a broadcast waits", func() bool { return f.server.admission.broadcasts.used.Load() == 1 })
	if answer, _ := io.ReadAll(f.halfRequest(10)); !strings.Contains(string(answer), "to arrive") {
		t.Errorf("got %s", answer)
	}
	if members.Start(1); <-waiting != 200 {
		t.Error("the broadcast that waited for a quorum was cut off too")
	}
}

func TestOneKindOfCallShutsOutNoOther(t *testing.T) {
	f := serve(t, loneNode(t), func(c *Config) { c.limits.watchers = 1 })
	ctx, leave := context.WithCancel(f.ctx)
	defer leave()
	must(f.Watch(ctx, &api.WatchRequest{})).Receive()
	f.wantGet("/watch?no_follow", 429, "resource_exhausted", "1 open watchers", "retry")
	must(f.Broadcast(f.ctx, &api.BroadcastRequest{}))
	f.wantGet("/metrics", 200, `api_refused_total{reason="watchers"} 1`, `api_in_use{resource="watchers"} 1`)
	leave()
	f.eventually("the place is free", func() bool { return f.server.admission.watchers.used.Load() == 0 })
	f.wantGet("/watch?no_follow", 200, `"cursor":1`)
}

// FuzzStreamRequest holds the quick counts to what the real decoders find.
func FuzzStreamRequest(f *testing.F) {
	request := &api.BroadcastStreamRequest{Messages: []*api.BroadcastRequest{{}, {Topic: `"{\`, Data: []byte("x"), Key: "k"}}}
	f.Add(must(proto.Marshal(request)))
	f.Add(must(jsonCodec{}.Marshal(request)))
	f.Fuzz(func(t *testing.T, data []byte) {
		var decoded api.BroadcastStreamRequest
		if (protoCodec{}).Unmarshal(data, &decoded) == nil && len(decoded.Messages) > countFields(data) {
			t.Errorf("%d messages in %d fields", len(decoded.Messages), countFields(data))
		}
		if (jsonCodec{}).Unmarshal(data, &decoded) == nil && len(decoded.Messages)+1 != countObjects(data) {
			t.Errorf("%d messages in %d objects", len(decoded.Messages), countObjects(data))
		}
	})
}
