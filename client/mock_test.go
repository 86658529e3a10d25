package client_test

import (
	"context"
	"net/http"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"testing"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/client"
	"github.com/witnesscast/witnesscast/internal/host/remote"
	"github.com/witnesscast/witnesscast/serve"
	"github.com/witnesscast/witnesscast/wcasttest"
)

// fixture is four real members with their APIs.
type fixture struct {
	*wcasttest.Cluster
	t         *testing.T
	endpoints []client.Endpoint
}

func newFixture(t *testing.T, options wcasttest.Options) *fixture {
	f := &fixture{Cluster: wcasttest.New(t, options), t: t}
	for _, node := range f.Nodes() {
		server := must(serve.Start(node, serve.Config{Listener: loopback()}))
		t.Cleanup(func() { _ = server.Close() })
		f.endpoints = append(f.endpoints, client.Endpoint{Address: server.Addr().String()})
	}
	for _, node := range f.Nodes() {
		must(0, node.AwaitReady(t.Context()))
	}
	return f
}

func (f *fixture) clusterFile() string { return filepath.Join(f.Dir(0), "cluster.toml") }

func (f *fixture) dial(cfg client.Config, endpoints ...client.Endpoint) *client.Client {
	cfg.Endpoints = endpoints
	c := must(client.New(cfg))
	f.t.Cleanup(c.Close)
	return c
}

func (f *fixture) connect(member int) *remote.Client {
	c := must(remote.New(must(remote.ParseTarget(f.endpoints[member].Address)), remote.Credentials{}))
	f.t.Cleanup(c.Close)
	return c
}

// front stands before a member, and passes on all but the calls that it has a handler for.
func (f *fixture) front(member int, handlers map[string]http.Handler) client.Endpoint {
	mux, listener, behind := http.NewServeMux(), loopback(), f.connect(member)
	mux.Handle("/", &httputil.ReverseProxy{
		Transport: behind.HTTP.Transport, FlushInterval: -1,
		Rewrite:      func(r *httputil.ProxyRequest) { r.SetURL(must(url.Parse(behind.URL))) },
		ErrorHandler: func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) },
	})
	for path, handler := range handlers {
		mux.Handle(path, handler)
	}
	server := &http.Server{Handler: mux, Protocols: new(http.Protocols)}
	server.Protocols.SetUnencryptedHTTP2(true)
	go func() { _ = server.Serve(listener) }()
	f.t.Cleanup(func() { _ = server.Close() })
	return client.Endpoint{Address: listener.Addr().String()}
}

// liar edits each response of a watch.
func (f *fixture) liar(member int, edit func(context.Context, *api.WatchResponse)) client.Endpoint {
	behind := f.connect(member)
	watch := func(ctx context.Context, request *api.WatchRequest, out *connect.ServerStream[api.WatchResponse]) error {
		in, err := behind.Watch(ctx, request)
		if err != nil {
			return err
		}
		for in.Receive() {
			edit(ctx, in.Msg())
			if err := out.Send(in.Msg()); err != nil {
				return err
			}
		}
		return in.Err()
	}
	return f.front(member, map[string]http.Handler{api.NodeServiceWatchProcedure: connect.NewServerStreamHandlerSimple(api.NodeServiceWatchProcedure, watch)})
}
