package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/contract"
)

const (
	// streamWindow is how many of a stream's messages may await their
	// acknowledgement: several full batches. Past it the server stops reading, and
	// the client waits.
	streamWindow = 32768
	// maxAcknowledged is the most seqs in one response.
	maxAcknowledged = 8192
)

type broadcastStream = connect.BidiStream[api.BroadcastStreamRequest, api.BroadcastStreamResponse]

func (s *nodeService) Broadcast(ctx context.Context, request *api.BroadcastRequest) (*api.BroadcastResponse, error) {
	began := time.Now()
	pending, err := s.submit(ctx, request)
	if err != nil {
		return nil, err
	}
	// The node has its own copy, and the wait may be long.
	request.Reset()
	bodyOf(ctx).release()
	id, err := pending.Wait(ctx)
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("%w; the message may still be delivered, so retry with the same key, and see %s", err, readyPath)
	}
	if err != nil {
		return nil, markMissedCut(err)
	}
	s.metrics.latency.Observe(time.Since(began).Seconds())
	return &api.BroadcastResponse{Source: id.Source, Seq: id.Seq}, nil
}

func (s *nodeService) submit(ctx context.Context, m *api.BroadcastRequest) (*witnesscast.Pending, error) {
	if err := refuseReserved(m.Topic); err != nil {
		return nil, err
	}
	client := grantOf(ctx)
	if err := client.checkTopic(m.Topic); err != nil {
		return nil, err
	}
	pending, err := s.node.Submit(ctx, witnesscast.Message{Topic: m.Topic, Data: m.Data, Key: client.scopeKey(m.Key)})
	if err != nil && connect.CodeOf(coded(err)) == connect.CodeFailedPrecondition {
		err = markUnsent(err)
	}
	return pending, err
}

// markMissedCut is for the failure of a message that the node has taken.
func markMissedCut(err error) error {
	if errors.Is(err, witnesscast.ErrLeft) {
		return markUnsent(err)
	}
	return err
}

func markUnsent(err error) error {
	failure := connect.NewError(connect.CodeFailedPrecondition, err)
	failure.Meta().Set(contract.UnsentHeader, "true")
	return failure
}

// submitted is a message of a stream, between Submit and its acknowledgement.
type submitted struct {
	pending *witnesscast.Pending
	began   time.Time
}

// BroadcastStream submits in one goroutine and acknowledges in another. Whatever
// stops the first, the second still acknowledges all that came before.
func (s *nodeService) BroadcastStream(ctx context.Context, stream *broadcastStream) error {
	reading, stopReading := s.whileOpen(ctx)
	defer stopReading()
	// Nothing else wakes a read that is waiting for the client.
	context.AfterFunc(reading, func() { _ = bodyOf(ctx).Close() })

	window := make(chan submitted, streamWindow)
	refusal := make(chan error, 1)
	go func() {
		defer close(window)
		refusal <- s.submitAll(reading, stream, window)
	}()
	if err := s.acknowledgeAll(ctx, stream, window); err != nil {
		stopReading()
		for range window { // closed once the stream is no longer in use
		}
		return err
	}
	return <-refusal
}

func (s *nodeService) submitAll(ctx context.Context, stream *broadcastStream, window chan<- submitted) error {
	for body := bodyOf(ctx); ; body.release() {
		request, err := stream.Receive()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case ctx.Err() != nil && errors.Is(s.node.Err(), witnesscast.ErrLeft):
			// A retry would go to another store, which has none of the keys.
			return markUnsent(s.node.Err())
		case ctx.Err() != nil:
			return ctx.Err()
		case err != nil:
			return err
		}
		body.arrived()
		began := time.Now()
		for _, message := range request.Messages {
			pending, err := s.submit(ctx, message)
			if err != nil {
				return err
			}
			window <- submitted{pending, began} // whoever stops acknowledging drains it
		}
	}
}

// acknowledgeAll gathers seqs for as long as they are there for the taking, and
// sends them before it waits for anything.
func (s *nodeService) acknowledgeAll(ctx context.Context, stream *broadcastStream, window <-chan submitted) error {
	response := &api.BroadcastStreamResponse{Source: s.node.Name()}
	flush := func() error {
		if len(response.Seqs) == 0 {
			return nil
		}
		defer func() { response.Seqs = response.Seqs[:0] }()
		return stream.Send(response)
	}
	noWait, cancel := context.WithCancel(ctx)
	cancel()
	for message := range window {
		id, err := message.pending.Wait(noWait)
		if err != nil {
			if err := flush(); err != nil {
				return err
			}
			if id, err = message.pending.Wait(ctx); err != nil {
				return markMissedCut(err)
			}
		}
		s.metrics.latency.Observe(time.Since(message.began).Seconds())
		if response.Seqs = append(response.Seqs, id.Seq); len(window) == 0 || len(response.Seqs) == maxAcknowledged {
			if err := flush(); err != nil {
				return err
			}
		}
	}
	return nil
}
