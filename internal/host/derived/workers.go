package derived

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/witnesscast/witnesscast/internal/host/store"
)

// Workers is a set of goroutines that all stop when one does.
type Workers struct {
	ctx     context.Context
	stop    context.CancelCauseFunc
	closed  error
	running sync.WaitGroup
	closing sync.Once
}

// NewWorkers takes the error that callers get once the workers have stopped.
func NewWorkers(closed error) *Workers {
	ctx, stop := context.WithCancelCause(context.Background())
	return &Workers{ctx: ctx, stop: stop, closed: closed}
}

// Go starts a worker, which runs until it fails or ctx ends.
func (w *Workers) Go(work func(ctx context.Context) error) {
	w.running.Go(func() { w.stop(work(w.ctx)) })
}

// Scrub has the workers stop if the files of their store are harmed.
func (w *Workers) Scrub(s *store.Store) {
	w.Go(func(ctx context.Context) error { return s.Scrub(ctx, func() {}) })
}

// Done is closed when the workers are told to stop.
func (w *Workers) Done() <-chan struct{} { return w.ctx.Done() }

// Bind returns a context that also ends when the workers stop.
func (w *Workers) Bind(ctx context.Context) (_ context.Context, release func()) {
	ctx, cancel := context.WithCancel(ctx)
	detach := context.AfterFunc(w.ctx, cancel)
	return ctx, func() { detach(); cancel() }
}

// Err is the failure that stopped them, if any.
func (w *Workers) Err() error {
	if cause := context.Cause(w.ctx); !errors.Is(cause, context.Canceled) {
		return explain(cause)
	}
	return nil
}

// Stopped is the error for a call that cannot go on, or nil while they run.
func (w *Workers) Stopped() error {
	if w.ctx.Err() == nil {
		return nil
	}
	if failure := w.Err(); failure != nil {
		return fmt.Errorf("%w: %w", w.closed, failure)
	}
	return w.closed
}

// Close stops the workers and waits for them. The first call then runs release.
func (w *Workers) Close(release func() error) (err error) {
	w.closing.Do(func() {
		w.stop(nil)
		w.running.Wait()
		err = release()
	})
	return err
}

// Await calls check with the mutex held, now and after each signal, until it is
// done. An error from check stops the workers.
func (w *Workers) Await(ctx context.Context, mutex *sync.Mutex, changed *Signal, check func() (done bool, failure error)) error {
	for {
		next, err := w.try(mutex, changed, check)
		if next == nil {
			return err
		}
		select {
		case <-next:
		case <-w.Done():
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (w *Workers) try(mutex *sync.Mutex, changed *Signal, check func() (bool, error)) (next <-chan struct{}, err error) {
	mutex.Lock()
	defer mutex.Unlock()
	if err := w.Stopped(); err != nil {
		return nil, err
	}
	switch done, failure := check(); {
	case failure != nil:
		w.stop(failure)
		return nil, w.Stopped()
	case done:
		return nil, nil
	}
	if changed.waiting == nil {
		changed.waiting = make(chan struct{})
	}
	return changed.waiting, nil
}

// Signal wakes the callers of Await. Their mutex guards it.
type Signal struct{ waiting chan struct{} }

// Broadcast wakes them all.
func (s *Signal) Broadcast() {
	if s.waiting != nil {
		close(s.waiting)
		s.waiting = nil
	}
}
