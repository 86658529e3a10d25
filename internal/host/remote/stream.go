package remote

import (
	"context"
	"errors"
	"io"
	"iter"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/contract"
)

const (
	// requestBytes is when a request is full.
	requestBytes = 256 << 10
	// maxUnacknowledged keeps the acknowledgements within what the connection
	// buffers, so a caller that is slow to take them is not cut off.
	maxUnacknowledged = 64 << 10
	// maxFlyingBytes bounds the requests that are kept until they are acknowledged.
	maxFlyingBytes = 128 << 20
)

// ErrNoProgress says that messages waited, and none was acknowledged in time.
var ErrNoProgress = errors.New("no acknowledgement in time")

// Sender is a stream of broadcasts.
type Sender struct {
	// Messages may block. An error from it ends the stream, once all before it are acknowledged.
	Messages iter.Seq2[*api.BroadcastRequest, error]
	// Acknowledged hears of the next messages that the node has delivered.
	Acknowledged func(*api.BroadcastStreamResponse) error
	// Patience bounds the wait for each acknowledgement. Zero is for ever.
	Patience time.Duration
	// Retry, if set, is asked after a failure at which every unacknowledged message has
	// a key. If it returns true, they are sent again.
	Retry func(context.Context, error) bool
}

// Send broadcasts in order. A lone message leaves at once, and those that
// gather meanwhile share a request. It does not wait for a blocked Messages.
// It counts the messages that may have left, and were not acknowledged.
func (c *Client) Send(ctx context.Context, sender Sender) (unacknowledged int, _ error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	out := newOutbox(sender.Patience, func() { cancel(ErrNoProgress) })
	go out.fill(sender.Messages)
	for call := 0; ; call++ {
		err := c.sendInOneCall(ctx, out, call, sender.Acknowledged)
		if err == nil || sender.Retry == nil || !out.rewind() || !sender.Retry(ctx, err) {
			if errors.Is(context.Cause(ctx), ErrNoProgress) && err != nil {
				err = ErrNoProgress
			}
			return out.abandon(), err
		}
	}
}

func (c *Client) sendInOneCall(ctx context.Context, out *outbox, call int, report func(*api.BroadcastStreamResponse) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := c.BroadcastStream(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = stream.CloseResponse() }()
	// The transport overlooks a cancellation while it waits for the next request.
	context.AfterFunc(ctx, func() { _ = stream.CloseRequest() })
	go func() {
		defer func() { _ = stream.CloseRequest() }()
		for messages := out.take(call); messages != nil; messages = out.take(call) {
			if stream.Send(&api.BroadcastStreamRequest{Messages: messages}) != nil {
				return // Receive says why
			}
		}
	}()
	for {
		response, err := stream.Receive()
		if err != nil {
			return out.outcome(err, context.Cause(ctx))
		}
		if err := out.acknowledge(response, report); err != nil {
			return err
		}
	}
}

// outbox stands between the input, the requests and the acknowledgements.
type outbox struct {
	mutex   sync.Mutex
	changed sync.Cond

	waiting []*api.BroadcastRequest
	bytes   int
	// flying holds what was taken and is not acknowledged. The present call has
	// taken the first sent of those.
	flying           []request
	call, sent       int
	flyingBytes      int
	unacknowledged   int
	ended, abandoned bool
	inputErr         error

	// The alarm runs only while it is the node that keeps us waiting: not during
	// a pause in the input, nor while the caller is busy with a response.
	patience  time.Duration
	alarm     *time.Timer
	reporting bool
}

type request struct {
	messages []*api.BroadcastRequest
	bytes    int
}

func newOutbox(patience time.Duration, expire func()) *outbox {
	o := &outbox{patience: patience, alarm: time.AfterFunc(time.Hour, expire)}
	o.alarm.Stop()
	o.changed.L = &o.mutex
	return o
}

func (o *outbox) update(change func()) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	change()
	o.changed.Broadcast()
}

func (o *outbox) fill(messages iter.Seq2[*api.BroadcastRequest, error]) {
	var failure error
	for message, err := range messages {
		if failure = err; err != nil || !o.put(message) {
			break
		}
	}
	o.update(func() { o.ended, o.inputErr = true, failure })
}

func (o *outbox) put(message *api.BroadcastRequest) (wanted bool) {
	o.update(func() {
		for !o.abandoned && (len(o.waiting) == contract.MaxRequestMessages || o.bytes >= requestBytes) {
			o.changed.Wait()
		}
		o.waiting, o.bytes = append(o.waiting, message), o.bytes+proto.Size(message)
		wanted = !o.abandoned
	})
	return wanted
}

// take returns nil when there will be no more for this call.
func (o *outbox) take(call int) (messages []*api.BroadcastRequest) {
	o.update(func() {
		over := func() bool { return o.abandoned || o.call != call }
		for !over() && o.sent == len(o.flying) && (!o.ended && len(o.waiting) == 0 || o.unacknowledged >= maxUnacknowledged || o.flyingBytes >= maxFlyingBytes) {
			o.changed.Wait()
		}
		if !over() && o.sent == len(o.flying) && len(o.waiting) > 0 {
			o.launch()
		}
		if !over() && o.sent < len(o.flying) {
			messages = o.flying[o.sent].messages
			o.sent++
		}
	})
	return messages
}

func (o *outbox) launch() {
	o.flying, o.flyingBytes = append(o.flying, request{o.waiting, o.bytes}), o.flyingBytes+o.bytes
	if o.unacknowledged += len(o.waiting); len(o.flying) == 1 {
		o.restartAlarm()
	}
	o.waiting, o.bytes = nil, 0
}

// land drops the oldest messages, and reports false if the call has not sent so many.
func (o *outbox) land(count int) bool {
	for count > 0 && o.sent > 0 {
		first := &o.flying[0]
		landed := min(count, len(first.messages))
		first.messages, count, o.unacknowledged = first.messages[landed:], count-landed, o.unacknowledged-landed
		if len(first.messages) == 0 {
			o.flyingBytes, *first = o.flyingBytes-first.bytes, request{}
			o.flying, o.sent = o.flying[1:], o.sent-1
		}
	}
	return count == 0
}

// rewind ends the present call, and reports whether it is safe to repeat what that left.
func (o *outbox) rewind() (safe bool) {
	o.update(func() {
		o.call, o.sent = o.call+1, 0
		safe = !slices.ContainsFunc(o.flying, func(r request) bool {
			return slices.ContainsFunc(r.messages, func(m *api.BroadcastRequest) bool { return m.Key == "" })
		})
		safe = safe && (len(o.flying) > 0 || len(o.waiting) > 0 || !o.ended)
	})
	return safe
}

func (o *outbox) restartAlarm() {
	if o.patience > 0 && o.unacknowledged > 0 && !o.reporting {
		o.alarm.Reset(o.patience)
	} else {
		o.alarm.Stop()
	}
}

func (o *outbox) acknowledge(response *api.BroadcastStreamResponse, report func(*api.BroadcastStreamResponse) error) error {
	if len(response.Seqs) == 0 {
		return nil
	}
	setReporting := func(reporting bool, acknowledged int) (sound bool) {
		o.update(func() {
			o.reporting, sound = reporting, o.land(acknowledged)
			o.restartAlarm()
		})
		return sound
	}
	defer setReporting(false, 0)
	if !setReporting(true, len(response.Seqs)) {
		return errors.New("the node acknowledged more messages than it was sent")
	}
	return report(response)
}

func (o *outbox) abandon() (unacknowledged int) {
	o.update(func() {
		o.abandoned, unacknowledged = true, o.unacknowledged
		o.alarm.Stop()
	})
	return unacknowledged
}

// outcome is success only if every message of the input was acknowledged.
func (o *outbox) outcome(received, canceled error) error {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	switch {
	case o.ended && len(o.waiting) == 0 && o.unacknowledged == 0 && errors.Is(received, io.EOF):
		return o.inputErr
	case canceled != nil:
		return canceled
	case errors.Is(received, io.EOF):
		return errors.New("the node ended the stream early")
	}
	return received
}
