package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"
)

// maxSilences bounds one answer, in silences, so that a member which dribbles
// bytes cannot hold a caller for ever.
const maxSilences = 24

// ErrSilent says that a member has sent nothing for too long.
var ErrSilent = errors.New("it has gone silent")

type watchdogKey struct{}

// Watchdog ends a call whose member falls silent. It goes by bytes, since one large
// message may take long.
type Watchdog struct {
	silence time.Duration
	cancel  context.CancelCauseFunc

	mutex sync.Mutex
	alarm *time.Timer
	// since is when the present wait began, and zero between waits.
	since time.Time
	alive func() bool
}

// NewWatchdog starts waiting, and watches the calls made with the context that it returns.
func NewWatchdog(ctx context.Context, silence time.Duration) (context.Context, *Watchdog) {
	w := &Watchdog{silence: silence, since: time.Now()}
	ctx, w.cancel = context.WithCancelCause(context.WithValue(ctx, watchdogKey{}, w))
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.alarm = time.AfterFunc(silence, w.bark)
	return ctx, w
}

// Probe has alive asked after each silence, for a member that sends no heartbeats.
func (w *Watchdog) Probe(alive func() bool) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.alive = alive
}

// Wait starts the wait for another answer.
func (w *Watchdog) Wait() {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.since = time.Now()
	w.alarm.Reset(w.silence)
}

// Rest lasts for as long as it is the caller that takes its time.
func (w *Watchdog) Rest() {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.since = time.Time{}
	w.alarm.Stop()
}

// Stop ends the context.
func (w *Watchdog) Stop() {
	w.Rest()
	w.cancel(nil)
}

func (w *Watchdog) bark() {
	w.mutex.Lock()
	alive := w.alive
	w.mutex.Unlock()
	answers := alive != nil && alive()
	w.mutex.Lock()
	defer w.mutex.Unlock()
	switch {
	case w.since.IsZero():
	case answers:
		w.since = time.Now()
		w.alarm.Reset(w.silence)
	default:
		w.cancel(fmt.Errorf("%w for %s", ErrSilent, w.silence))
	}
}

func (w *Watchdog) hear() {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if !w.since.IsZero() && time.Since(w.since)/maxSilences < w.silence {
		w.alarm.Reset(w.silence)
	}
}

// heardBody tells a watchdog of each read.
type heardBody struct {
	io.ReadCloser
	watchdog *Watchdog
}

func (b heardBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if n > 0 {
		b.watchdog.hear()
	}
	return n, err
}
