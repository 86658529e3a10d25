package server

import (
	"context"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/api"
)

// limits bound what clients can make the server hold. Each kind of call has its
// own places, so that a crowd of one kind shuts out no other.
type limits struct {
	connections                           int64
	broadcasts, streams, watchers, others int64
	// requestBytes bounds one request, and sharedBytes all large ones together.
	requestBytes, sharedBytes int64
	// stall is how long a client may take over one request or response.
	stall time.Duration
	// readiness is how long a call that needs a ready node waits for one.
	readiness time.Duration
}

// StallTimeout is how long a client may leave a response unread.
const StallTimeout = time.Minute

// requestBytesFor allows for base64, and for the many topics and keys of a stream's request.
func requestBytesFor(maxMessageBytes int) int64 { return int64(maxMessageBytes)*4/3 + 2<<20 }

func defaultLimits(maxMessageBytes int) limits {
	request := requestBytesFor(maxMessageBytes)
	return limits{
		connections: 8192, broadcasts: 8192, streams: 256, watchers: 1024, others: 1024,
		requestBytes: request, sharedBytes: max(64<<20, 2*request), stall: StallTimeout, readiness: 3 * time.Second,
	}
}

// pool hands out a bounded amount of something, and never makes a caller wait.
type pool struct {
	name  string
	limit int64
	// least is the smallest quota that is of any use.
	least int64
	// raised, if set, gives a least that a change of the cluster may have raised.
	raised func() int64
	used   atomic.Int64
}

func (p *pool) smallest() int64 {
	if p.raised == nil {
		return p.least
	}
	return max(p.least, p.raised())
}

func (p *pool) size() int64 {
	if p.raised == nil {
		return p.limit
	}
	return max(p.limit, 2*p.raised())
}

func (p *pool) take(amount int64) bool {
	if p.used.Add(amount) > p.size() {
		p.give(amount)
		return false
	}
	return true
}

func (p *pool) give(amount int64) { p.used.Add(-amount) }

// admission refuses at once, rather than queueing: on HTTP/2 a call that waits
// with its request unread can block the calls that it waits for.
type admission struct {
	limits                                        limits
	metrics                                       *metrics
	connections                                   *connections
	bytes                                         pool
	broadcasts, streams, watchers, others, probes pool
	changes                                       pool
	log                                           *refusalLog

	// running is held for reading by every call.
	running sync.RWMutex
	closed  bool
}

func newAdmission(l limits, m *metrics, log *refusalLog) *admission {
	a := &admission{
		limits: l, metrics: m, log: log,
		bytes:      pool{name: "request_bytes", limit: l.sharedBytes, least: l.requestBytes},
		broadcasts: pool{name: "broadcasts", limit: l.broadcasts},
		streams:    pool{name: "streams", limit: l.streams},
		watchers:   pool{name: "watchers", limit: l.watchers},
		others:     pool{name: "calls", limit: l.others},
		changes:    pool{name: "changes", limit: maxChangeCalls},
		probes:     pool{name: "probes", limit: l.others},
	}
	a.connections = newConnections(&pool{name: "connections", limit: l.connections}, func() { m.refused.WithLabelValues(a.connections.name).Inc() })
	for _, p := range []*pool{a.connections.pool, &a.bytes, &a.broadcasts, &a.streams, &a.watchers, &a.others, &a.probes, &a.changes} {
		m.track(p)
	}
	return a
}

func (a *admission) placesFor(path string) *pool {
	switch path {
	case api.NodeServiceBroadcastProcedure, api.LedgerServiceSubmitProcedure:
		return &a.broadcasts
	case api.NodeServiceBroadcastStreamProcedure:
		return &a.streams
	case api.NodeServiceWatchProcedure, watchPath, api.ReceiptServiceConfirmProcedure:
		return &a.watchers
	case api.ChangeServiceBaseProcedure, api.ChangeServiceApplyProcedure:
		return &a.changes
	}
	if strings.HasPrefix(path, grpcHealthPrefix) {
		return &a.probes // they need no token, so they take no client's places
	}
	return &a.others
}

func (a *admission) admit(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		a.running.RLock()
		defer a.running.RUnlock()
		if a.closed {
			refuse(w, r, errStopping)
			return
		}
		places := a.placesFor(r.URL.Path)
		holder := holder{admission: a, grant: grantOf(r.Context()), request: r}
		if err := holder.take(places, 1); err != nil {
			refuse(w, r, err)
			return
		}
		defer holder.give(places, 1)
		vacate, err := a.connections.occupy(holder, places)
		if err != nil {
			refuse(w, r, err)
			return
		}
		defer vacate()

		controller := http.NewResponseController(w)
		body := &meteredBody{
			ReadCloser: r.Body, holder: holder, controller: controller,
			stream: places == &a.streams, ended: r.ContentLength == 0,
		}
		defer body.release()
		r = r.WithContext(context.WithValue(r.Context(), bodyKey{}, body))
		r.Body = body
		next.ServeHTTP(&timedWriter{ResponseWriter: w, controller: controller, stall: a.limits.stall}, r)
	})
}

// holder takes from the pools for one request, within its client's quota.
type holder struct {
	*admission
	grant   *grant
	request *http.Request
}

func (h holder) take(p *pool, amount int64) error {
	if err := h.takeQuota(p, amount); err != nil || p.take(amount) {
		return err
	}
	h.grant.give(p, amount)
	h.metrics.refused.WithLabelValues(p.name).Inc()
	if p == &h.bytes {
		return errorf(connect.CodeResourceExhausted, "the node holds its limit of %d bytes of large requests; retry in a moment", p.size())
	}
	return errorf(connect.CodeResourceExhausted, "the node is at its limit of %d open %s; retry in a moment", p.limit, p.name)
}

func (h holder) takeQuota(p *pool, amount int64) error {
	err := h.grant.take(p, amount)
	if err != nil {
		h.metrics.refused.WithLabelValues(refusedQuota).Inc()
		h.log.note(time.Now(), h.request.RemoteAddr, h.request.URL.Path, err)
	}
	return err
}

func (h holder) give(p *pool, amount int64) {
	h.grant.give(p, amount)
	p.give(amount)
}

// close waits for the calls that are running, and lets no more begin.
func (a *admission) close() {
	a.running.Lock()
	defer a.running.Unlock()
	a.closed = true
}
