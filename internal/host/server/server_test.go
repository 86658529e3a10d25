package server

import (
	"context"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/host/remote"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
	"github.com/witnesscast/witnesscast/wcasttest"
)

const patience = 2 * time.Minute

// fixture is a server in front of a real node.
type fixture struct {
	t testing.TB
	*remote.Client
	ctx     context.Context
	server  *Server
	node    *witnesscast.Node
	address string
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func loneNode(t testing.TB) *witnesscast.Node {
	return wcasttest.New(t, wcasttest.Options{Members: 1}).Node(0)
}

// pair is two members, so stopping m1 leaves m0 unable to deliver.
func pair(t testing.TB) *wcasttest.Cluster { return wcasttest.New(t, wcasttest.Options{Members: 2}) }

func serve(t testing.TB, node *witnesscast.Node, adjust ...func(*Config)) *fixture {
	cfg := Config{Node: node, Listener: must(net.Listen("tcp", "127.0.0.1:0")), limits: defaultLimits(node.Cluster().MaxMessageBytes())}
	for _, change := range adjust {
		change(&cfg)
	}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	f := &fixture{t: t, ctx: ctx, server: Start(cfg), node: node, address: cfg.Listener.Addr().String()}
	f.Client = f.dial(remote.Credentials{})
	t.Cleanup(func() {
		cancel()
		_ = f.server.http.Close() // spares each test the wait for its clients
		f.server.Stop()
	})
	return f
}

func (f *fixture) dial(credentials remote.Credentials) *remote.Client {
	return must(remote.New(must(remote.ParseTarget(f.address)), credentials))
}

func tokenIn(file string) string { return must(contract.ReadToken(file, textfile.Group)) }

// plain makes a request as curl would. headers are names and values in turn.
func (f *fixture) plain(method, path, body string, headers ...string) (int, string) {
	request := must(http.NewRequestWithContext(f.ctx, method, f.URL+path, strings.NewReader(body)))
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Host, request.Close = request.Header.Get("Host"), true
	response, err := (&http.Transport{}).RoundTrip(request)
	if err != nil {
		f.t.Fatal(err)
	}
	defer response.Body.Close()
	return response.StatusCode, string(must(io.ReadAll(response.Body)))
}

func (f *fixture) wantGet(path string, status int, phrases ...string) {
	f.t.Helper()
	got, body := f.plain(http.MethodGet, path, "")
	wantAnswer(f.t, got, body, status, phrases...)
}

func (f *fixture) wantPost(path, request string, status int, phrases ...string) {
	f.t.Helper()
	got, body := f.plain(http.MethodPost, path, request, "Content-Type", "application/json")
	wantAnswer(f.t, got, body, status, phrases...)
}

// wantAnswer ignores spaces, which Protobuf's JSON scatters on purpose.
func wantAnswer(t testing.TB, got int, body string, status int, phrases ...string) {
	t.Helper()
	squeeze := func(text string) string { return strings.Join(strings.Fields(text), "") }
	for _, phrase := range append(phrases, "") {
		if got != status || !strings.Contains(squeeze(body), squeeze(phrase)) {
			t.Fatalf("got %d %.2000s, want %d with %q", got, body, status, phrase)
		}
	}
}

func wantCode(t testing.TB, err error, code connect.Code, phrase string) {
	t.Helper()
	if err == nil || connect.CodeOf(err) != code || !strings.Contains(err.Error(), phrase) {
		t.Fatalf("got %v, want %s with %q", err, code, phrase)
	}
}

func (f *fixture) eventually(what string, holds func() bool) {
	f.t.Helper()
	for !holds() {
		select {
		case <-f.ctx.Done():
			f.t.Fatalf("gave up waiting until %s", what)
		case <-time.After(2 * time.Millisecond):
		}
	}
}

func TestEachProtocolBroadcastsAndGets(t *testing.T) {
	f := serve(t, loneNode(t))
	for i, protocol := range []connect.ClientOption{connect.WithClientOptions(), connect.WithGRPC(), connect.WithGRPCWeb(), connect.WithProtoJSON()} {
		node := api.NewNodeServiceClient(f.HTTP, f.URL, protocol)
		data := []byte{0, 0xff, byte(i)}
		id := must(node.Broadcast(f.ctx, &api.BroadcastRequest{Topic: "t", Data: data}))
		got := must(node.Get(f.ctx, &api.GetRequest{Source: id.Source, Seq: id.Seq})).Delivery
		if got.Source != "m0" || got.Seq != uint64(i+1) || got.Cursor != got.Seq || got.Topic != "t" || string(got.Data) != string(data) {
			t.Errorf("got %v", got)
		}
		_, err := node.Get(f.ctx, &api.GetRequest{Source: "m0", Seq: 99})
		wantCode(t, err, connect.CodeNotFound, "m0/99")
		if evidence := must(node.Evidence(f.ctx, &api.EvidenceRequest{})).Evidence; len(evidence) != 0 {
			t.Errorf("evidence against a correct member: %v", evidence)
		}
	}
}

func TestPlainHTTP(t *testing.T) {
	f := serve(t, loneNode(t))
	const broadcast = api.NodeServiceBroadcastProcedure
	f.wantPost(broadcast, `{"topic":"a","data":"aGk=","key":"k"}`, 200, `"seq":"1"`)
	f.wantPost(broadcast, "\uFEFF"+`{"topic":"a","data":"aGk=","key":"k"}`+"\r\n", 200, `"seq":"1"`)
	f.wantPost(broadcast, `{}`, 200, `"seq":"2"`)
	f.wantPost(api.NodeServiceGetProcedure, `{"source":"m0","seq":1}`, 200, `"data":"aGk="`)
	f.wantPost(api.NodeServiceStatusProcedure, `{}`, 200, `"delivered":"2"`, `"peers_connected":0`, `"convicted":[]`)
	f.wantGet("/watch?no_follow&after=1", 200, `{"cursor":2,"source":"m0","seq":2,"topic":"","data":""}`)

	f.wantPost(broadcast, `{"data":"Ynll","key":"k"}`, 409, "already_exists", "new key")
	f.wantPost(broadcast, `{"data":"aGk=","kye":"k"}`, 400, "kye", "key (string)")
	f.wantPost(broadcast, `{"data":"hello, world"}`, 400, "data (base64)")
	f.wantPost(broadcast, ``, 400, "JSON object")
	f.wantPost(broadcast, `{"topic":"`+strings.Repeat("x", 256)+`"}`, 400, "255 bytes")
	f.wantPost(api.NodeServiceGetProcedure, `{"source":"m0"}`, 400, "seq of 1 or more")
	f.wantPost(api.NodeServiceGetProcedure, `{"source":"m9","seq":1}`, 404, "no member")
	f.wantPost(api.NodeServiceWatchProcedure, `{}`, 400, "GET /watch")
	f.wantGet(broadcast, 400, "POST")
	f.wantGet("/", 404, "/healthz")
	f.wantGet("/watch?after=3", 400, "out_of_range", "which is 2")
	f.wantGet("/watch?after=-1", 400, "whole number")
	f.wantGet("/watch?cursor=1", 400, "takes after")
	f.wantGet("/watch?topic=a&topic=b", 400, "twice")
	status, body := f.plain(http.MethodPost, broadcast, `{}`, "Content-Type", "application/x-www-form-urlencoded")
	wantAnswer(t, status, body, 400, "application/json")
	if f.node.Cursor() != 2 {
		t.Errorf("a refused request was delivered: the log ends at %d", f.node.Cursor())
	}
}

func TestLargestMessage(t *testing.T) {
	f := serve(t, loneNode(t))
	limit := f.node.Cluster().MaxMessageBytes()
	inJSON := api.NewNodeServiceClient(f.HTTP, f.URL, connect.WithProtoJSON())
	for _, size := range []int{limit + 1, 8 * limit} {
		_, err := f.Broadcast(f.ctx, &api.BroadcastRequest{Data: make([]byte, size)})
		wantCode(t, err, connect.CodeInvalidArgument, "split it")
	}
	if id := must(inJSON.Broadcast(f.ctx, &api.BroadcastRequest{Data: make([]byte, limit)})); id.Seq != 1 {
		t.Errorf("a refused message used up a seq: got %d", id.Seq)
	}
}

func TestReadinessFollowsTheQuorum(t *testing.T) {
	members := pair(t)
	f := serve(t, members.Node(0))
	ready := func() bool { status, _ := f.plain(http.MethodGet, readyPath, ""); return status == 200 }
	f.eventually("it is ready", ready)
	must(f.Broadcast(f.ctx, &api.BroadcastRequest{}))
	f.wantGet("/metrics", 200, "witnesscast_delivered_messages_total 1", "witnesscast_broadcast_seconds_count 1", `witnesscast_peer_up{peer="m1"} 1`,
		`witnesscast_api_calls_total{call="/witnesscast.v1.NodeService/Broadcast",code="ok"} 1`)

	members.Stop(1)
	f.eventually("it is not ready", func() bool { return !ready() })
	f.wantGet(readyPath, 503, "no quorum")
	f.wantGet(healthPath, 200)
	f.wantGet("/metrics", 200, "witnesscast_ready 0", "witnesscast_spare_faults -1", `witnesscast_peer_up{peer="m1"} 0`)

	members.Start(1)
	f.eventually("it is ready again", ready)
	members.Stop(0)
	f.wantGet(healthPath, 503)
	_, err := f.Broadcast(f.ctx, &api.BroadcastRequest{})
	wantCode(t, err, connect.CodeUnavailable, "stopped")
}
