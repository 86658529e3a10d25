package client_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/client"
	"github.com/witnesscast/witnesscast/internal/host/remote"
	"github.com/witnesscast/witnesscast/wcasttest"
)

// forgetful passes broadcasts on to a member, and breaks the call in place of so many answers.
func (f *fixture) forgetful(member int, losses int64, status http.Handler) client.Endpoint {
	behind, lost := f.connect(member), new(atomic.Int64)
	pass := func(ctx context.Context, request *api.BroadcastRequest) (*api.BroadcastResponse, error) {
		response, err := behind.Broadcast(ctx, request)
		if lost.Add(1) <= losses {
			panic(http.ErrAbortHandler)
		}
		return response, err
	}
	stream := func(ctx context.Context, stream *connect.BidiStream[api.BroadcastStreamRequest, api.BroadcastStreamResponse]) error {
		for request, err := stream.Receive(); err == nil; request, err = stream.Receive() {
			for _, message := range request.Messages {
				id := must(behind.Broadcast(ctx, message))
				if id.Seq%4 == 0 && lost.Add(1) <= losses {
					panic(http.ErrAbortHandler)
				}
				_ = stream.Send(&api.BroadcastStreamResponse{Source: id.Source, Seqs: []uint64{id.Seq}})
			}
		}
		return nil
	}
	handlers := map[string]http.Handler{
		api.NodeServiceBroadcastProcedure:       connect.NewUnaryHandlerSimple(api.NodeServiceBroadcastProcedure, pass),
		api.NodeServiceBroadcastStreamProcedure: connect.NewBidiStreamHandler(api.NodeServiceBroadcastStreamProcedure, stream),
	}
	if status != nil {
		handlers[api.NodeServiceStatusProcedure] = status
	}
	return f.front(member, handlers)
}

// nobody is an address that refuses every caller. A connection from before keeps its
// port taken, or the system could give that to a member of another test.
func nobody(t *testing.T) client.Endpoint {
	listener := loopback()
	defer listener.Close()
	caller, called := must(net.Dial("tcp", listener.Addr().String())), must(listener.Accept())
	t.Cleanup(func() { _, _ = caller.Close(), called.Close() })
	return client.Endpoint{Address: listener.Addr().String()}
}

func TestSendRetriesOnlyWhereItIsSafe(t *testing.T) {
	t.Parallel()
	f, ctx := newFixture(t, wcasttest.Options{}), t.Context()
	want := func(id client.ID, err error, name string) {
		t.Helper()
		if err != nil || id.String() != name {
			t.Errorf("got %v, %v, want %s", id, err, name)
		}
	}
	id, err := f.dial(client.Config{}, nobody(t), f.forgetful(0, 2, nil), f.endpoints[1]).Send(ctx, client.Message{})
	want(id, err, "m0/1")

	_, err = f.dial(client.Config{Patience: short}, nobody(t), f.endpoints[1]).Send(ctx, client.Message{Key: "may be there already"})
	if err == nil || errors.Is(err, client.ErrMayBeSent) {
		t.Errorf("a key whose member is down gives %v", err)
	}

	var asked atomic.Int64
	balancer := connect.NewUnaryHandlerSimple(api.NodeServiceStatusProcedure, func(ctx context.Context, _ *api.StatusRequest) (*api.StatusResponse, error) {
		return remote.StatusOf(ctx, f.connect(int(min(asked.Add(1)-1, 1))))
	})
	_, err = f.dial(client.Config{}, f.forgetful(0, 1, balancer), f.endpoints[1]).Send(ctx, client.Message{Key: "k"})
	if !errors.Is(err, client.ErrMayBeSent) {
		t.Errorf("an address that passes to another member gives %v", err)
	}

	for member, name := range []string{"m0/3", "m1/1"} {
		id, err = f.dial(client.Config{}, f.endpoints[member]).Send(ctx, client.Message{})
		want(id, err, name)
	}
}

func TestStreamResumesOnlyWithKeys(t *testing.T) {
	t.Parallel()
	f := newFixture(t, wcasttest.Options{})
	for member, keyed := range []bool{true, false} {
		messages := func(yield func(client.Message, error) bool) {
			for i := range 10 {
				m := client.Message{Data: []byte{byte(i)}}
				if keyed {
					m.Key = fmt.Sprint(i)
				}
				if !yield(m, nil) {
					return
				}
			}
		}
		var last uint64
		err := f.dial(client.Config{}, f.forgetful(member, 2, nil), f.endpoints[3]).Stream(t.Context(), messages, func(ids []client.ID) error {
			for _, id := range ids {
				if last++; id.Seq != last {
					return fmt.Errorf("message %d is %v", last, id)
				}
			}
			return nil
		})
		if keyed && (err != nil || last != 10) || !keyed && (!errors.Is(err, client.ErrMayBeSent) || last > 3) {
			t.Errorf("with keys %t: %d acknowledged, and %v", keyed, last, err)
		}
	}
}

// A list of addresses is easily left with one of a test cluster, whose members have the same names.
func TestSendsStayInTheFilesCluster(t *testing.T) {
	t.Parallel()
	f, other, ctx := newFixture(t, wcasttest.Options{}), newFixture(t, wcasttest.Options{Members: 1}), t.Context()
	for _, noRetry := range []bool{false, true} {
		c := f.dial(client.Config{ClusterFile: f.clusterFile(), NoRetry: noRetry}, other.endpoints[0], f.endpoints[1])
		if id, err := c.Send(ctx, client.Message{}); err != nil || id.Source != "m1" {
			t.Errorf("a message that may go through any member gives %v, %v", id, err)
		}
		_, keyed := c.Send(ctx, client.Message{Key: "k"})
		streamed := c.Stream(ctx, func(yield func(client.Message, error) bool) { yield(client.Message{}, nil) }, nil)
		for _, err := range []error{keyed, streamed} {
			if err == nil || errors.Is(err, client.ErrMayBeSent) {
				t.Errorf("a send through the first endpoint gives %v", err)
			}
		}
	}
	if cursor := other.Node(0).Cursor(); cursor != 0 {
		t.Errorf("the other cluster has delivered %d messages", cursor)
	}
}

// Protobuf cannot carry such text, and its error would pass for a lost connection.
func TestTextThatIsNotUTF8IsRefusedAsSuch(t *testing.T) {
	t.Parallel()
	c, ctx, latin1 := must(client.New(client.Config{Endpoints: []client.Endpoint{nobody(t)}})), t.Context(), "caf\xe9"
	defer c.Close()
	failures := map[string]error{"Watch": nil}
	_, failures["Send"] = c.Send(ctx, client.Message{Topic: latin1})
	_, failures["Get"] = c.Get(ctx, client.ID{Source: latin1, Seq: 1})
	_, failures["Receipt"] = c.Receipt(ctx, client.ID{Source: latin1, Seq: 1})
	for _, err := range c.Watch(client.WatchOptions{Topic: &latin1}).Deliveries(ctx) {
		failures["Watch"] = err
	}
	for call, err := range failures {
		if err == nil || !strings.Contains(err.Error(), "must be UTF-8 text") {
			t.Errorf("%s gives %v", call, err)
		}
	}
}
