package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/core/position"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/host/remote"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// termSilences is how long a watch that confirms stays with one member. Nothing shows
// that a member holds messages back, so they take turns.
const termSilences = 2

// errUnbacked keeps one member's heartbeats from hiding that the others fail.
var errUnbacked = remote.Reworded("it has nothing new, but too few other members work to confirm that", ErrUnconfirmed)

// visit is a watch's stay at one member.
type visit struct {
	*Watch
	member *remote.Client
	yield  func(Delivery) bool

	// old is the status of a member of the first release, and otherwise nil.
	old *api.StatusResponse
	// floating says that the member is still to choose the start.
	floating bool
	// unbacked says that too few other members work to confirm anything, and confirmed
	// that they have done so during this visit.
	unbacked, confirmed bool
	// doubted is since when the member has not been ready.
	doubted time.Time
	// served says that the member has brought a message or kept a following watch up,
	// and stopped that the caller has ended the watch.
	served, stopped bool
	// finished says that the member has no more.
	finished bool
}

// run returns nil at the end of the log or of the member's term.
func (v *visit) run(ctx context.Context) error {
	silence := v.client.group.Silence
	status, err := remote.One(ctx, v.member, silence, remote.StatusOf)
	if err != nil {
		return err
	}
	if v.options.NoFollow {
		silence += remote.MemberPatience
	}
	call, watchdog := remote.NewWatchdog(ctx, silence)
	defer watchdog.Stop()
	if remote.IsFirstRelease(status) {
		v.old = status
		watchdog.Probe(func() bool {
			status, err := remote.One(call, v.member, silence, remote.StatusOf)
			return err == nil && (status.Ready || v.isAlone()) && v.client.group.Cluster == nil
		})
	}
	if len(status.ClusterId) != 32 {
		err = errors.New("it names no cluster")
	} else if err = v.seen.Bind([32]byte(status.ClusterId)); err == nil {
		err = v.read(ctx, call, watchdog)
	}
	if v.stopped {
		return err
	}
	return v.member.Blame(call, identified(err))
}

func (v *visit) isAlone() bool { return len(v.client.group.Members) == 1 }

func (v *visit) read(ctx, call context.Context, watchdog *remote.Watchdog) error {
	silence, began := v.client.group.Silence, time.Now()
	trusted := v.client.group.Cluster
	v.floating = v.options.FromOldest && v.options.After == "" && !v.anchored && (trusted == nil || trusted.Retains())
	stream, err := v.member.Watch(call, v.request())
	if err != nil {
		return err
	}
	defer func() { watchdog.Stop(); _ = stream.Close() }()
	for first := true; stream.Receive(); first = false {
		watchdog.Rest()
		v.began = true
		if err := v.take(ctx, stream.Msg(), first); err != nil || v.stopped {
			return err
		}
		v.served = v.served || !v.options.NoFollow && (v.old != nil || !first)
		switch termIsOver := trusted != nil && time.Since(began) >= termSilences*silence; {
		case v.unbacked && !v.confirmed && (v.served || termIsOver):
			v.served = false
			return errUnbacked
		case !v.options.NoFollow && !v.doubted.IsZero() && time.Since(v.doubted) >= silence && !v.isAlone():
			return errors.New("it stays behind or cut off")
		case termIsOver:
			return nil
		}
		watchdog.Wait()
	}
	switch err := stream.Err(); {
	case err != nil:
		return err
	case !v.options.NoFollow:
		return errors.New("it ended the watch")
	case v.old != nil && !v.old.Ready && !v.options.Partial:
		return fmt.Errorf("it is not ready (%s), so its log may lack messages that others have", contract.WhyNotReady(v.old))
	}
	v.finished = true
	return nil
}

func (v *visit) request() *api.WatchRequest {
	request := &api.WatchRequest{Topic: v.options.Topic, NoFollow: v.options.NoFollow}
	if v.old == nil {
		request.Partial, request.HeartbeatMs = v.options.Partial, uint32((v.client.group.Silence / heartbeats).Milliseconds())
		if request.Position = new(v.seen.String()); v.floating {
			request.Position, request.FromOldest = new(""), true
		}
	}
	return request
}

// take yields nothing of a response until all of it has passed.
func (v *visit) take(ctx context.Context, response *api.WatchResponse, first bool) error {
	v.noteCondition(response.NotReady, first)
	if v.floating {
		if err := v.anchor(ctx, response); err != nil {
			return err
		}
	}
	fresh, next, err := v.examine(response)
	if err != nil {
		return err
	}
	if v.client.group.Cluster != nil {
		spans := spansBetween(v.seen, next)
		if err := v.client.confirm(ctx, &api.ConfirmRequest{Spans: spans, Topic: v.options.Topic}, fresh); err != nil {
			return err
		}
		if len(spans) > 0 {
			v.confirmed, v.anchored = true, true
		}
	}
	for _, d := range fresh {
		v.served = v.seen.Pass(d.Source, d.Seq)
		if v.stopped = !v.yield(deliveryOf(d)); v.stopped {
			return nil
		}
	}
	if v.seen = next; v.options.OnPause != nil {
		err = v.options.OnPause()
		v.stopped = err != nil
	}
	return err
}

// anchor takes the start from the member. That may move it on, while its pruning does,
// until it has sent a message. In a watch that confirms, so may the next member: this
// one may have named a start that is too early.
func (v *visit) anchor(ctx context.Context, response *api.WatchResponse) error {
	confirms := v.client.group.Cluster != nil
	v.anchored, v.floating = !confirms, !confirms && len(response.Deliveries) == 0
	if len(response.Deliveries) > 0 {
		return nil
	}
	start, err := position.Parse(response.Position)
	if err != nil {
		return errDamagedPosition
	}
	if confirms && len(spansBetween(v.seen, start)) > 0 {
		if err := v.client.confirmPruned(ctx, start); err != nil {
			return err
		}
		v.notice("the log is pruned up to %.200s, so the watch starts there", start)
	}
	v.seen.Merge(start)
	return nil
}

var errDamagedPosition = errors.New("it sent a damaged position")

// examine returns the deliveries that are new, and the position after the response.
func (v *visit) examine(response *api.WatchResponse) (fresh []*api.Delivery, next *position.Position, _ error) {
	next, topic := v.seen.Clone(), v.options.Topic
	for _, d := range response.Deliveries {
		switch last := next.Seq(d.Source); {
		case d.Seq <= last: // a member of the first release starts at the start
		case topic == nil && d.Seq != last+1:
			return nil, nil, fmt.Errorf("it left a gap: %s went from seq %d to %d", textfile.Quote(d.Source), last, d.Seq)
		case topic != nil && d.Topic != *topic:
			return nil, nil, errors.New("it sent another topic than was asked for")
		default:
			next.Pass(d.Source, d.Seq)
			fresh = append(fresh, d)
		}
	}
	// Only the member knows what it has passed over for its topic.
	if topic != nil {
		passed, err := position.Parse(response.Position)
		if err != nil {
			return nil, nil, errDamagedPosition
		}
		next.Merge(passed)
	}
	return fresh, next, next.Check()
}

func (v *visit) noteCondition(notReady string, first bool) {
	if v.old != nil && !v.old.Ready && first {
		notReady = contract.WhyNotReady(v.old)
	}
	switch {
	case notReady == "":
		v.doubted = time.Time{}
	case v.doubted.IsZero():
		v.doubted = time.Now()
		v.notice("node %s is not ready (%.200s), so it may lack messages that others have", v.member.Address(), textfile.Printable(notReady))
	}
}
