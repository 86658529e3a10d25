package server

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"connectrpc.com/grpchealth"
	"connectrpc.com/grpcreflect"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/home"
)

func TestHealthFollowsReadinessAndNeedsNoToken(t *testing.T) {
	t.Parallel()
	members := pair(t)
	f := serve(t, members.Node(0), func(c *Config) { c.Access = accessFor(t) })
	health := grpchealth.NewClient(f.HTTP, f.URL, connect.WithGRPC())
	events := health.Watch(f.ctx, &grpchealth.CheckRequest{Service: api.NodeServiceName})
	await := func(want grpchealth.Status) {
		t.Helper()
		for event := range events {
			if event.Err == nil && event.Response.Status == want {
				return
			}
		}
		t.Fatalf("the watch ended before %s", want)
	}
	await(grpchealth.StatusServing)
	members.Stop(1)
	await(grpchealth.StatusNotServing)
	for service, want := range map[string]grpchealth.Status{"": grpchealth.StatusNotServing, livenessService: grpchealth.StatusServing} {
		if got := must(health.Check(f.ctx, &grpchealth.CheckRequest{Service: service})).Status; got != want {
			t.Errorf("%q is %s", service, got)
		}
	}
	_, err := health.Check(f.ctx, &grpchealth.CheckRequest{Service: "other"})
	wantCode(t, err, connect.CodeNotFound, "other")
	_, err = health.Check(f.ctx, &grpchealth.CheckRequest{Service: strings.Repeat("x", maxProbeBytes)})
	wantCode(t, err, connect.CodeResourceExhausted, "larger than")
	members.Start(1)
	await(grpchealth.StatusServing)
}

func TestReflectionDescribesEachService(t *testing.T) {
	f := serve(t, loneNode(t), func(c *Config) { c.Services = []Service{LedgerService(nil)} })
	stream := grpcreflect.NewClient(f.HTTP, f.URL, connect.WithGRPC()).NewStream(f.ctx)
	defer func() { _, _ = stream.Close() }()
	names := must(stream.ListServices())
	if !slices.Contains(names, api.NodeServiceName) || !slices.Contains(names, api.LedgerServiceName) || !slices.Contains(names, grpchealth.HealthV1ServiceName) {
		t.Errorf("got %v", names)
	}
	for _, name := range names {
		if _, err := stream.FileContainingSymbol(name); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestProfilesAndPeerMetricsFollowTheSettings(t *testing.T) {
	f := serve(t, pair(t).Node(0), func(c *Config) { c.Profiles = http.RedirectHandler("/", http.StatusFound) })
	f.wantGet(profilesPrefix, http.StatusNotFound, "pprof = true")
	f.wantGet(metricsPath, 200, `peer="m1"`)
	if err := f.server.Reload(must(LoadAccess(home.APISettings{Pprof: true, PeerMetrics: new(false)}))); err != nil {
		t.Fatal(err)
	}
	f.wantGet(profilesPrefix, http.StatusFound)
	if _, body := f.plain(http.MethodGet, metricsPath, ""); strings.Contains(body, `peer="`) || !strings.Contains(body, "peers_faults_total 0") {
		t.Errorf("got %s", body)
	}
}
