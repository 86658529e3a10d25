package remote

import (
	"context"
	"errors"
	"io"
	"iter"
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
}

// Send broadcasts in order. A lone message leaves at once, and those that
// gather meanwhile share a request. It does not wait for a blocked Messages.
func (c *Client) Send(ctx context.Context, sender Sender) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stream, err := c.BroadcastStream(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = stream.CloseResponse() }()

	out := newOutbox(sender.Patience, func() { cancel(ErrNoProgress) })
	defer out.abandon()
	// The transport overlooks a cancellation while it waits for the next request.
	context.AfterFunc(ctx, func() { _ = stream.CloseRequest() })
	go out.fill(sender.Messages)
	go func() {
		defer func() { _ = stream.CloseRequest() }()
		for messages := out.take(); messages != nil; messages = out.take() {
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
		if err := out.acknowledge(response, sender.Acknowledged); err != nil {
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
	// unacknowledged counts the messages that were taken.
	unacknowledged   int
	ended, abandoned bool
	inputErr         error

	// The alarm runs only while it is the node that keeps us waiting: not during
	// a pause in the input, nor while the caller is busy with a response.
	patience  time.Duration
	alarm     *time.Timer
	reporting bool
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

// take returns nil when there will be no more.
func (o *outbox) take() (messages []*api.BroadcastRequest) {
	o.update(func() {
		for !o.abandoned && (!o.ended && len(o.waiting) == 0 || o.unacknowledged >= maxUnacknowledged) {
			o.changed.Wait()
		}
		if o.abandoned {
			return
		}
		messages, o.waiting, o.bytes = o.waiting, nil, 0
		if o.unacknowledged += len(messages); o.unacknowledged == len(messages) {
			o.restartAlarm()
		}
	})
	return messages
}

func (o *outbox) restartAlarm() {
	if o.patience > 0 && o.unacknowledged > 0 && !o.reporting {
		o.alarm.Reset(o.patience)
	} else {
		o.alarm.Stop()
	}
}

func (o *outbox) acknowledge(response *api.BroadcastStreamResponse, report func(*api.BroadcastStreamResponse) error) error {
	setReporting := func(reporting bool, acknowledged int) {
		o.update(func() {
			o.reporting, o.unacknowledged = reporting, o.unacknowledged-acknowledged
			o.restartAlarm()
		})
	}
	setReporting(true, len(response.Seqs))
	defer setReporting(false, 0)
	return report(response)
}

func (o *outbox) abandon() {
	o.update(func() {
		o.abandoned = true
		o.alarm.Stop()
	})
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
