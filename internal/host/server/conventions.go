package server

import (
	"context"
	"net/http"
	"slices"

	"connectrpc.com/connect"
	"connectrpc.com/grpchealth"
	"connectrpc.com/grpcreflect"

	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const (
	grpcHealthPrefix = "/" + grpchealth.HealthV1ServiceName + "/"
	reflectionPrefix = "/grpc.reflection."
	profilesPrefix   = "/debug/pprof/"
	// livenessService is to a gRPC probe what /healthz is to an HTTP one.
	livenessService = "liveness"
	// maxProbeBytes bounds a request that needs no token.
	maxProbeBytes = 1 << 10
)

// conventions are the services that gRPC's tools expect beside those named.
func (s *nodeService) conventions(names []string) []Service {
	reflector := grpcreflect.NewStaticReflector(append(slices.Clone(names), grpchealth.HealthV1ServiceName)...)
	return []Service{
		func(options ...connect.HandlerOption) (string, http.Handler) {
			return grpchealth.NewHandler(healthChecker{s, names}, connect.WithHandlerOptions(options...), connect.WithReadMaxBytes(maxProbeBytes))
		},
		func(options ...connect.HandlerOption) (string, http.Handler) {
			return grpcreflect.NewHandlerV1(reflector, options...)
		},
		func(options ...connect.HandlerOption) (string, http.Handler) {
			return grpcreflect.NewHandlerV1Alpha(reflector, options...)
		},
	}
}

// healthChecker answers as /readyz does for the whole server and for each service.
type healthChecker struct {
	service *nodeService
	names   []string
}

func (h healthChecker) Check(_ context.Context, request *grpchealth.CheckRequest) (*grpchealth.CheckResponse, error) {
	var serving bool
	switch name := request.Service; {
	case name == livenessService:
		serving = h.service.alive()
	case name == "" || slices.Contains(h.names, name):
		serving = h.service.open.Err() == nil && h.service.readiness.ask() == ""
	default:
		return nil, errorf(connect.CodeNotFound, `there is no service %s; ask for "" to learn of readiness, or for %q`, textfile.Quote(name), livenessService)
	}
	if serving {
		return &grpchealth.CheckResponse{Status: grpchealth.StatusServing}, nil
	}
	return &grpchealth.CheckResponse{Status: grpchealth.StatusNotServing}, nil
}

// Watch calls changed whenever Check may have another answer.
func (h healthChecker) Watch(ctx context.Context, _ *grpchealth.CheckRequest, changed func()) (stop func(), _ error) {
	ctx, cancel := h.service.whileOpen(context.WithoutCancel(ctx))
	stopped := make(chan struct{})
	h.service.readiness.ask()
	_, holds := h.service.readiness.current()
	go func() {
		defer close(stopped)
		for ctx.Err() == nil {
			select {
			case <-holds.Done():
			case <-ctx.Done():
			}
			_, holds = h.service.readiness.current()
			changed()
		}
	}()
	return func() { cancel(); <-stopped }, nil
}

// serveProfiles passes a request on only while the settings ask for that.
func (s *Server) serveProfiles(profiles http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if profiles == nil || !s.guard.access.Load().profiles {
			refuse(w, r, errorf(connect.CodeNotFound, "profiles are off; set pprof = true under [api] in node.toml, and send the member SIGHUP"))
			return
		}
		profiles.ServeHTTP(w, r)
	}
}
