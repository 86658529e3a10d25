package server

import (
	"context"
	"errors"
	"time"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/core/position"
)

const (
	// chunkBytes is when a response is full, and deliveryBytes what a delivery
	// counts toward that beside its topic and data.
	chunkBytes    = 128 << 10
	deliveryBytes = 128
	// progressInterval spaces the responses that only move the cursor.
	progressInterval = time.Second

	minHeartbeat, maxHeartbeat = 100 * time.Millisecond, time.Hour
)

func (s *nodeService) Watch(ctx context.Context, request *api.WatchRequest, stream *connect.ServerStream[api.WatchResponse]) error {
	return s.watch(ctx, request, stream.Send)
}

// watch pulls from the log no faster than send returns. So a stalled watcher
// holds one batch and one response, and nobody waits for it.
func (s *nodeService) watch(ctx context.Context, request *api.WatchRequest, send func(*api.WatchResponse) error) error {
	if request.FromOldest {
		return s.watchFromOldest(ctx, request, send)
	}
	ctx, cancel := s.whileOpen(ctx)
	defer cancel()
	heartbeat := time.Duration(request.HeartbeatMs) * time.Millisecond
	if heartbeat != 0 && (heartbeat < minHeartbeat || heartbeat > maxHeartbeat) {
		return errorf(connect.CodeInvalidArgument, "heartbeat_ms is %d; give %d to %d, or 0 for none", request.HeartbeatMs, minHeartbeat.Milliseconds(), maxHeartbeat.Milliseconds())
	}
	// The verdict comes first, so that it covers the log up to end.
	notReady := s.verdict(ctx, request.NoFollow && !request.Partial)
	end := s.node.Cursor()
	after, seen, err := s.startOf(request)
	if err != nil {
		return err
	}
	out := &chunker{send: send, topic: request.Topic, cursor: after, seen: seen, notReady: notReady, interval: progressInterval}
	if heartbeat != 0 {
		out.interval = min(out.interval, heartbeat)
	}
	if err := out.flush(); err != nil {
		return err
	}
	if !request.NoFollow {
		return s.follow(ctx, out, heartbeat)
	}
	if err := s.replay(ctx, out, end); err != nil || notReady == "" || request.Partial {
		return err
	}
	return errLogInDoubt(notReady)
}

func errLogInDoubt(reason string) error {
	return inDoubt(reason, "its log may lack messages that others have")
}

// replay sends the log up to end.
func (s *nodeService) replay(ctx context.Context, out *chunker, end witnesscast.Cursor) error {
	if end == 0 || out.cursor >= end {
		return nil
	}
	for d, err := range s.deliveries(ctx, out) {
		if err != nil {
			return err
		}
		if out.add(d); d.Cursor >= end {
			break
		}
		if err := out.flushIfDue(false); err != nil {
			return err
		}
	}
	return out.flush()
}

// follow sends the log for ever. It breaks off reading to send a heartbeat, or
// news of the node's condition.
func (s *nodeService) follow(ctx context.Context, out *chunker, heartbeat time.Duration) error {
	for {
		notReady, holds := s.readiness.current()
		if notReady != out.notReady || heartbeat != 0 && time.Since(out.sentAt) >= heartbeat {
			out.notReady = notReady
			if err := out.flush(); err != nil {
				return err
			}
		}
		wait := verdictLife
		if heartbeat != 0 {
			wait = min(wait, heartbeat-time.Since(out.sentAt))
		}
		spell, endSpell := context.WithTimeout(ctx, wait)
		detach := context.AfterFunc(holds, endSpell)
		err := s.relay(spell, out)
		detach()
		if endSpell(); err != nil {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
}

// relay sends what the node delivers, and returns nil when ctx ends.
func (s *nodeService) relay(ctx context.Context, out *chunker) error {
	end := s.node.Cursor()
	for d, err := range s.deliveries(ctx, out) {
		if err != nil && errors.Is(err, ctx.Err()) {
			break
		} else if err != nil {
			return err
		}
		if out.add(d); d.Cursor >= end {
			end = s.node.Cursor()
		}
		if err := out.flushIfDue(d.Cursor >= end); err != nil {
			return err
		}
	}
	return nil
}

// chunker gathers deliveries into responses.
type chunker struct {
	send     func(*api.WatchResponse) error
	topic    *string
	interval time.Duration

	// seen is nil unless the watch goes by position.
	seen       *position.Position
	cursor     witnesscast.Cursor
	notReady   string
	deliveries []*api.Delivery
	bytes      int
	sentAt     time.Time
}

func (c *chunker) add(d witnesscast.Delivery) {
	isNew := c.seen == nil || c.seen.Pass(d.Source, d.Seq)
	if c.cursor = d.Cursor; isNew && (c.topic == nil || *c.topic == d.Topic) {
		c.deliveries = append(c.deliveries, deliveryMessage(d))
		c.bytes += deliveryBytes + len(d.Topic) + len(d.Data)
	}
}

func (c *chunker) flushIfDue(atEnd bool) error {
	if c.bytes >= chunkBytes || atEnd && c.bytes > 0 || time.Since(c.sentAt) >= c.interval {
		return c.flush()
	}
	return nil
}

func (c *chunker) flush() error {
	response := &api.WatchResponse{Deliveries: c.deliveries, Cursor: uint64(c.cursor), NotReady: c.notReady}
	if c.seen != nil {
		response.Position = c.seen.String()
	}
	err := c.send(response)
	c.deliveries, c.bytes, c.sentAt = nil, 0, time.Now()
	return err
}
