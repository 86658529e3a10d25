package server

import (
	"crypto/sha256"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// probeQuotaPercent is the share of all who call the health checks.
const probeQuotaPercent = 25

// guard finds each request's grant, or refuses it.
type guard struct {
	access atomic.Pointer[Access]
	// anyone is the grant while no token is needed, and probes that of health checks.
	anyone, probes *grant
	metrics        *metrics
	log            *refusalLog
}

func newGuard(access Access, log *refusalLog) *guard {
	g := &guard{anyone: grantAll(), probes: newGrant("(health checks)", nil, nil, probeQuotaPercent), log: log}
	g.access.Store(&access)
	return g
}

func (g *guard) protect(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		granted, err := g.identify(r)
		if err != nil {
			g.refuse(w, r, err)
			return
		}
		ctx, done := granted.bind(r.Context())
		defer done()
		next.ServeHTTP(w, r.WithContext(ctx))
	})
}

// authorize goes by the path that a request was routed on.
func (g *guard) authorize(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := grantOf(r.Context()).checkPath(r.URL.Path); err != nil {
			g.refuse(w, r, err)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (g *guard) refuse(w http.ResponseWriter, r *http.Request, err error) {
	if connect.CodeOf(err) == connect.CodeUnauthenticated {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	g.note(r.RemoteAddr, r.URL.Path, err)
	refuse(w, r, err)
}

func (g *guard) note(from, path string, refusal error) {
	g.metrics.refused.WithLabelValues(refusedAccess).Inc()
	g.log.note(time.Now(), from, path, refusal)
}

func (g *guard) identify(r *http.Request) (*grant, error) {
	switch access := g.access.Load(); {
	case fromWebPage(r.Header):
		return nil, errorf(connect.CodePermissionDenied, "web pages may not use this API; call it from a server or a command line")
	case access.certificate == nil && !namesLoopback(r.Host):
		// A page can point its own name at 127.0.0.1, and so become this origin. It
		// cannot hide that name, nor have a certificate for it here.
		return nil, errorf(connect.CodePermissionDenied, "the Host header is %s, but without TLS this API answers only to localhost and loopback addresses; use one of those", textfile.Quote(r.Host))
	case r.URL.Path == healthPath, r.URL.Path == readyPath, strings.HasPrefix(r.URL.Path, grpcHealthPrefix):
		return g.probes, nil
	case access.grants == nil:
		return g.anyone, nil
	default:
		return access.grantFor(r.Header.Get("Authorization"))
	}
}

func (a *Access) grantFor(authorization string) (*grant, error) {
	scheme, token, _ := strings.Cut(authorization, " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return nil, errorf(connect.CodeUnauthenticated, `this API needs a token; send the header "Authorization: Bearer TOKEN", or give wcast --token-file`)
	}
	if granted := a.grants[sha256.Sum256([]byte(strings.TrimSpace(token)))]; granted != nil {
		return granted, nil
	}
	return nil, errorf(connect.CodeUnauthenticated, "the token is wrong; use the one in this node's api.token_file, or one from its api.clients_file")
}

// fromWebPage is true of every request that a browser makes for a page. The
// server has no pages of its own, so no origin is welcome. An address that the
// user typed has the site "none".
func fromWebPage(header http.Header) bool {
	site := header.Get("Sec-Fetch-Site")
	return header.Get("Origin") != "" || site != "" && site != "none"
}

func namesLoopback(host string) bool {
	return cluster.Address{Host: (&url.URL{Host: host}).Hostname()}.Loopback()
}
