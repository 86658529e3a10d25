package server

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/witnesscast/witnesscast"
)

const (
	// readinessPoll is how soon watchers hear of a change.
	readinessPoll = 200 * time.Millisecond
	// verdictLife is how long a verdict stands while the node gives no other.
	verdictLife = 5 * time.Second
)

// readiness follows the node's condition for all watchers at once.
type readiness struct {
	node   *witnesscast.Node
	asking sync.Mutex
	latest atomic.Pointer[verdict]
}

type verdict struct {
	// reason is empty if the node is ready.
	reason string
	at     time.Time
	// holds ends when the reason changes.
	holds context.Context
	end   context.CancelFunc
}

func (r *readiness) follow(ctx context.Context) {
	for ; ctx.Err() == nil; sleep(ctx, readinessPoll) {
		r.ask()
	}
}

// ask returns why the node is not ready at this moment, or "".
func (r *readiness) ask() string {
	r.asking.Lock()
	defer r.asking.Unlock()
	next, last := verdict{reason: r.node.Status().Reason, at: time.Now()}, r.latest.Load()
	if last != nil && last.reason == next.reason {
		next.holds, next.end = last.holds, last.end
	} else {
		next.holds, next.end = context.WithCancel(context.Background())
		if last != nil {
			defer last.end()
		}
	}
	r.latest.Store(&next)
	return next.reason
}

// current does not wait for the node, which may be stuck on its disk. It must
// follow an ask.
func (r *readiness) current() (reason string, holds context.Context) {
	latest := r.latest.Load()
	if time.Since(latest.at) > verdictLife {
		return "it has stood still for seconds", latest.holds
	}
	return latest.reason, latest.holds
}

// await is ask for an answer that is to pass for complete. It gives a node that
// has just started the moment that it needs.
func (r *readiness) await(ctx context.Context, patience time.Duration) string {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	reason := r.ask()
	for reason != "" && ctx.Err() == nil {
		sleep(ctx, readinessPoll/4)
		reason, _ = r.current()
	}
	return reason
}

func sleep(ctx context.Context, duration time.Duration) {
	select {
	case <-time.After(duration):
	case <-ctx.Done():
	}
}

// inDoubt refuses to let an answer pass for complete.
func inDoubt(reason, consequence string) error {
	return fmt.Errorf("%w (%s), so %s; retry later, or ask another member", witnesscast.ErrNotReady, reason, consequence)
}

// serveHealth fails once the node has stopped. Its answer waits for the engine's
// lock, so a node that hangs fails a probe's timeout.
func (s *nodeService) serveHealth(w http.ResponseWriter, _ *http.Request) {
	if !s.alive() {
		http.Error(w, "the node has stopped; its log says why", http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}

func (s *nodeService) alive() bool {
	s.node.Status()
	select {
	case <-s.node.Done():
		return false
	default:
		return true
	}
}

func (s *nodeService) serveReadiness(w http.ResponseWriter, _ *http.Request) {
	if reason := s.readiness.ask(); reason != "" {
		http.Error(w, "not ready: "+reason, http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ready")
}
