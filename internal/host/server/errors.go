package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"runtime/debug"
	"strings"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

var errStopping = errors.New("the node is stopping")

// errorCodes keeps resource_exhausted and unavailable for what a retry can cure.
var errorCodes = []struct {
	cause error
	code  connect.Code
}{
	{witnesscast.ErrTooLarge, connect.CodeInvalidArgument},
	{witnesscast.ErrInvalid, connect.CodeInvalidArgument},
	{witnesscast.ErrBadPosition, connect.CodeInvalidArgument},
	{witnesscast.ErrKeyReused, connect.CodeAlreadyExists},
	{witnesscast.ErrConvicted, connect.CodeFailedPrecondition},
	{witnesscast.ErrLeft, connect.CodeFailedPrecondition},
	{witnesscast.ErrBlocked, connect.CodeFailedPrecondition},
	{witnesscast.ErrPruned, connect.CodeOutOfRange},
	{witnesscast.ErrNotReady, connect.CodeUnavailable}, // before what it puts in doubt
	{witnesscast.ErrNotFound, connect.CodeNotFound},
	{witnesscast.ErrBadCursor, connect.CodeOutOfRange},
	{witnesscast.ErrClosed, connect.CodeUnavailable},
	{errStopping, connect.CodeUnavailable},
	{errLapsed, connect.CodeUnavailable},
	{context.DeadlineExceeded, connect.CodeDeadlineExceeded},
}

func errorf(code connect.Code, format string, args ...any) error {
	return connect.NewError(code, fmt.Errorf(format, args...))
}

// coded gives an error the code that tells a client what to do about it.
func coded(err error) error {
	if _, has := errors.AsType[*connect.Error](err); has || err == nil {
		return err
	}
	if errors.Is(err, context.Canceled) {
		err = errStopping
	}
	for _, known := range errorCodes {
		if errors.Is(err, known.cause) {
			return markPruned(connect.NewError(known.code, err))
		}
	}
	return connect.NewError(connect.CodeInternal, err)
}

var errorWriter = connect.NewErrorWriter()

// refuse answers in the caller's protocol, and in JSON if that is none of ours.
func refuse(w http.ResponseWriter, r *http.Request, err error) {
	if connect.CodeOf(err) == connect.CodeResourceExhausted {
		w.Header().Set("Retry-After", "1")
	}
	_ = errorWriter.Write(w, r, coded(err))
}

// explainMisuse answers the first mistakes of someone with curl, for which
// Connect has only an empty response.
func explainMisuse(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		contentType := strings.ToLower(r.Header.Get("Content-Type"))
		streams := r.URL.Path == api.NodeServiceWatchProcedure || r.URL.Path == api.NodeServiceBroadcastStreamProcedure
		switch {
		case streams && strings.HasPrefix(contentType, "application/json"):
			refuse(w, r, errorf(connect.CodeInvalidArgument, "this call streams, so it needs a gRPC or Connect client; with plain HTTP use Broadcast, and GET %s", watchPath))
		case r.Method != http.MethodPost || !knownContentType(contentType):
			refuse(w, r, errorf(connect.CodeInvalidArgument, `a call is a POST with "Content-Type: application/json", as curl --json makes, or gRPC; this is a %s with %s`, r.Method, textfile.Quote(contentType)))
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func knownContentType(contentType string) bool {
	for _, known := range []string{"json", "proto", "grpc", "connect+"} {
		if strings.HasPrefix(contentType, "application/"+known) {
			return true
		}
	}
	return false
}

func explainRoutes(w http.ResponseWriter, r *http.Request) {
	code := connect.CodeNotFound
	if r.Method == http.MethodPost {
		code = connect.CodeUnimplemented
	}
	refuse(w, r, errorf(code, "this node has no %s %s; it serves GET %s, %s, /metrics and %s, and calls such as POST %s",
		r.Method, textfile.Quote(r.URL.Path), healthPath, readyPath, watchPath, api.NodeServiceStatusProcedure))
}

// interceptor gives each call's error its code, and counts the outcome.
type interceptor struct {
	// open ends when the server begins to stop.
	open    context.Context
	guard   *guard
	metrics *metrics
	logger  *slog.Logger
}

func (i *interceptor) WrapUnary(next connect.UnaryFunc) connect.UnaryFunc {
	return func(ctx context.Context, request connect.AnyRequest) (_ connect.AnyResponse, err error) {
		defer i.finish(ctx, request.Peer(), request.Spec().Procedure, &err)
		return next(ctx, request)
	}
}

func (i *interceptor) WrapStreamingHandler(next connect.StreamingHandlerFunc) connect.StreamingHandlerFunc {
	return func(ctx context.Context, conn connect.StreamingHandlerConn) (err error) {
		defer i.finish(ctx, conn.Peer(), conn.Spec().Procedure, &err)
		return next(ctx, conn)
	}
}

func (*interceptor) WrapStreamingClient(next connect.StreamingClientFunc) connect.StreamingClientFunc {
	return next
}

// finish must be deferred itself, to see a panic.
func (i *interceptor) finish(ctx context.Context, peer connect.Peer, procedure string, err *error) {
	if cause := recover(); cause != nil {
		*err = errorf(connect.CodeInternal, "the node has a bug; its log says more")
		i.logger.Error("a call panicked", "call", procedure, "panic", cause, "stack", string(debug.Stack()))
	}
	code := "ok"
	switch cause := connect.CodeOf(coded(*err)); {
	case *err == nil, cause == connect.CodeDeadlineExceeded:
	case cause == connect.CodePermissionDenied:
		i.guard.note(peer.Addr, procedure, *err)
	case errors.Is(context.Cause(ctx), errLapsed):
		*err = errLapsed
	case ctx.Err() != nil && i.open.Err() == nil:
		// Whatever broke, the cause is that the client left.
		*err = connect.NewError(connect.CodeCanceled, *err)
	}
	if *err = coded(*err); *err != nil {
		code = connect.CodeOf(*err).String()
		i.logger.Debug("a call failed", "call", procedure, "error", *err)
	}
	i.metrics.calls.WithLabelValues(procedure, code).Inc()
}
