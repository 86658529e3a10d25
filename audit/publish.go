package audit

import (
	"context"
	"errors"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

// resendPause keeps an auditor from spinning on a node that refuses its messages.
const resendPause = 100 * time.Millisecond

// flushStream returns once the registry has seen all that this member ever sent.
//
// Two segments with one number would expose the member. One may be on its way from
// before a crash, and after the loss of the node's store nothing here says so. But a
// member's messages are delivered in order, so it comes before any new message.
func (s *scribe) flushStream(ctx context.Context) error {
	for !s.flushed {
		var err error
		if s.flushed, err = s.broadcast(ctx, []byte{version, kindStart}); err != nil {
			return err
		}
	}
	return nil
}

// broadcast reports whether the message was delivered. A node that has lost its
// store may find its place taken by one that it had forgotten.
func (a *Auditor) broadcast(ctx context.Context, data []byte) (delivered bool, _ error) {
	err := derived.Broadcast(ctx, a.node, a.rulebook.spec.topic(), data)
	if err == nil || errors.Is(err, witnesscast.ErrClosed) || errors.Is(err, witnesscast.ErrConvicted) || errors.Is(err, witnesscast.ErrLeft) {
		return err == nil, err
	}
	return false, sleep(ctx, resendPause)
}

// publish sends a segment until the log has one with its number, and reports whether
// that is this one.
func (s *scribe) publish(ctx context.Context, own *segment) (kept bool, err error) {
	for data := s.author.pack(own); ; {
		var ended bool
		err = s.await(ctx, func(g *registry) bool {
			l, found := g.logged(g.self, own.number)
			kept, ended = found && l.digest() == own.digest(), found || g.isExposed(g.self)
			return true
		})
		if err != nil || ended {
			return kept, err
		}
		if s.flushed, err = s.broadcast(ctx, data); err == nil {
			err = s.flushStream(ctx)
		}
		if err != nil {
			return false, err
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
