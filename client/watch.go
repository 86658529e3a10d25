package client

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/internal/core/position"
	"github.com/witnesscast/witnesscast/internal/host/remote"
)

// WatchOptions say what a watch yields. The zero value is the whole log, for ever.
type WatchOptions struct {
	After Position
	// FromOldest starts at the oldest message that the member keeps, if After is empty.
	// Otherwise a start that is pruned is ErrPruned. With a ClusterFile, f+1 endpoints
	// must have pruned all before it.
	FromOldest bool
	// Topic, if not nil, passes over messages with any other.
	Topic *string
	// NoFollow ends the watch at the end of the log of a member that is ready, and
	// with a ClusterFile once f+1 endpoints have no more.
	NoFollow bool
	// Partial lets NoFollow end at a member that is behind or cut off.
	Partial bool
	// OnPause, if set, is called whenever the watch has yielded all that it has at
	// hand: the time to commit a batch. Its error ends the watch.
	OnPause func() error
	// OnNotice, if set, hears in a line of text why the watch leaves a member, or
	// that its member is not ready.
	OnNotice func(string)
}

// Watch reads the cluster's log from one member after another. It is for one goroutine.
type Watch struct {
	client  *Client
	options WatchOptions
	// seen is nil until the first read.
	seen *position.Position
	// anchored says that it is settled where the watch starts.
	anchored bool
	// began says that a member has answered. worked is when one last did more than that.
	began  bool
	worked time.Time
}

// Watch connects when its Deliveries are read.
func (c *Client) Watch(options WatchOptions) *Watch { return &Watch{client: c, options: options} }

// Position lies just past the last delivery that was yielded, the one at hand
// included. Store it together with that delivery's effects.
func (w *Watch) Position() Position {
	if w.seen == nil {
		return w.options.After
	}
	return Position(w.seen.String())
}

// Deliveries yields each message once, and each source's in order. It moves on when
// its member fails, falls silent, or stays behind or cut off. It ends with an error
// once all members refuse it, or none has worked for the client's Patience. A second
// call goes on where the first ended.
func (w *Watch) Deliveries(ctx context.Context) iter.Seq2[Delivery, error] {
	return func(yield func(Delivery, error) bool) {
		err := w.prepare()
		if err == nil {
			err = w.run(ctx, func(d Delivery) bool { return yield(d, nil) })
		}
		if err != nil {
			yield(Delivery{}, err)
		}
	}
}

func (w *Watch) prepare() (err error) {
	if topic := w.options.Topic; topic != nil {
		if err := checkText("a topic", *topic); err != nil {
			return err
		}
	}
	if w.seen == nil {
		if w.seen, err = position.Parse(string(w.options.After)); err != nil {
			return err
		}
	}
	if trusted := w.client.group.Cluster; trusted != nil {
		return errors.Join(w.seen.Bind(trusted.ID()), w.client.checkEnough())
	}
	return nil
}

// run goes round the members.
func (w *Watch) run(ctx context.Context, yield func(Delivery) bool) error {
	members := w.client.group.Members
	failures, finished := make([]error, len(members)), map[int]bool{}
	// broken holds the members whose last visit has failed by itself.
	broken := map[int]bool{}
	w.began, w.worked = false, time.Now()
	for at := 0; ; at = (at + 1) % len(members) {
		if !finished[at] {
			delete(broken, at)
			v := visit{Watch: w, member: members[at], yield: yield, unbacked: len(members)-len(broken) < w.client.needed()}
			err := v.run(ctx)
			if v.confirmed {
				clear(broken)
			}
			if err != nil && !errors.Is(err, errUnbacked) {
				broken[at] = true
			}
			switch {
			case v.stopped:
				return err
			case ctx.Err() != nil:
				return ctx.Err()
			case v.finished:
				if finished[at] = true; len(finished) == w.client.needed() {
					return nil
				}
			case err != nil && (failures[at] == nil || v.served):
				w.notice("%s", remote.OneLine(err))
			}
			if v.served {
				clear(failures)
				w.worked = time.Now()
			} else {
				failures[at] = err
			}
		}
		if w.isHopeless(failures, finished) {
			return errors.Join(failures...)
		}
		if at == len(members)-1 && !remote.Pause(ctx, retryPause) {
			return ctx.Err()
		}
	}
}

// isHopeless waits until every member has had a try.
func (w *Watch) isHopeless(failures []error, finished map[int]bool) bool {
	mayWork := 0
	for at, err := range failures {
		if err == nil && !finished[at] {
			return false
		}
		if !isFinal(err) {
			mayWork++
		}
	}
	patience := w.client.patience
	if !w.began {
		patience = remote.StartupPatience // more likely a wrong address than an outage
	}
	return mayWork < w.client.needed() || w.began && w.options.NoFollow || patience > 0 && time.Since(w.worked) >= patience
}

// isFinal reports whether asking the same member again is of no use.
func isFinal(err error) bool {
	if connect.IsWireError(err) {
		return slices.Contains([]connect.Code{connect.CodeInvalidArgument, connect.CodeOutOfRange, connect.CodeUnauthenticated, connect.CodePermissionDenied}, connect.CodeOf(err))
	}
	return errors.Is(err, ErrBadPosition)
}

func (w *Watch) notice(format string, args ...any) {
	if w.options.OnNotice != nil {
		w.options.OnNotice(fmt.Sprintf(format, args...))
	}
}
