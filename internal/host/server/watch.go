package server

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const (
	// chunkBytes is when a response is full, and deliveryBytes what a delivery
	// counts toward that beside its topic and data.
	chunkBytes    = 128 << 10
	deliveryBytes = 128
	// progressInterval spaces the responses that only move the cursor.
	progressInterval = time.Second
)

func (s *nodeService) Watch(ctx context.Context, request *api.WatchRequest, stream *connect.ServerStream[api.WatchResponse]) error {
	return s.watch(ctx, request, stream.Send)
}

// watch pulls from the log no faster than send returns. So a stalled watcher
// holds one batch and one response, and nobody waits for it.
func (s *nodeService) watch(ctx context.Context, request *api.WatchRequest, send func(*api.WatchResponse) error) error {
	ctx, cancel := s.whileOpen(ctx)
	defer cancel()
	after, end := witnesscast.Cursor(request.After), s.node.Cursor()
	if after > end {
		return errorf(connect.CodeOutOfRange, "cursor %d is past the end of this node's log, which is %d; a cursor is good only on the node that gave it", after, end)
	}
	out := chunker{send: send}
	if err := out.flush(after); err != nil || request.NoFollow && after == end {
		return err
	}
	for d, err := range s.node.Deliveries(ctx, after) {
		if err != nil {
			return err
		}
		if request.Topic == nil || *request.Topic == d.Topic {
			out.add(d)
		}
		if d.Cursor >= end {
			if request.NoFollow {
				return out.flush(d.Cursor)
			}
			end = s.node.Cursor()
		}
		if out.due(d.Cursor >= end) {
			if err := out.flush(d.Cursor); err != nil {
				return err
			}
		}
	}
	return nil
}

// chunker gathers deliveries into responses.
type chunker struct {
	send       func(*api.WatchResponse) error
	deliveries []*api.Delivery
	bytes      int
	sentAt     time.Time
}

func (c *chunker) add(d witnesscast.Delivery) {
	c.deliveries = append(c.deliveries, deliveryMessage(d))
	c.bytes += deliveryBytes + len(d.Topic) + len(d.Data)
}

func (c *chunker) due(atEnd bool) bool {
	return c.bytes >= chunkBytes || atEnd && c.bytes > 0 || time.Since(c.sentAt) >= progressInterval
}

func (c *chunker) flush(cursor witnesscast.Cursor) error {
	err := c.send(&api.WatchResponse{Deliveries: c.deliveries, Cursor: uint64(cursor)})
	c.deliveries, c.bytes, c.sentAt = nil, 0, time.Now()
	return err
}

// watchLines is Watch for plain HTTP: a line of JSON for each delivery.
func (s *nodeService) watchLines(w http.ResponseWriter, r *http.Request) {
	request, err := parseWatchQuery(r.URL.RawQuery)
	if err != nil {
		refuse(w, r, err)
		return
	}
	begun := false
	buffer := bufio.NewWriterSize(w, 16<<10)
	encoder := json.NewEncoder(buffer)
	err = s.watch(r.Context(), request, func(response *api.WatchResponse) error {
		if !begun {
			begun = true
			w.Header().Set("Content-Type", "application/x-ndjson")
		}
		for _, d := range response.Deliveries {
			if err := encoder.Encode(contract.RecordOf(d)); err != nil {
				return err
			}
		}
		if err := buffer.Flush(); err != nil {
			return err
		}
		return http.NewResponseController(w).Flush()
	})
	if err != nil && begun {
		panic(http.ErrAbortHandler) // a broken transfer, so that nobody takes this for the end of the log
	}
	if err != nil {
		refuse(w, r, err)
	}
}

func parseWatchQuery(raw string) (*api.WatchRequest, error) {
	query, err := url.ParseQuery(raw)
	if err != nil {
		return nil, errorf(connect.CodeInvalidArgument, "the query is malformed (%w); percent-encode its values", err)
	}
	request := &api.WatchRequest{}
	for name, values := range query {
		value, wanted := values[0], ""
		switch {
		case len(values) > 1:
			return nil, errorf(connect.CodeInvalidArgument, "the query has %s twice; give it once", textfile.Quote(name))
		case name == "topic":
			request.Topic = &value
		case name == "after":
			wanted = "a cursor, which is a whole number"
			request.After, err = strconv.ParseUint(value, 10, 64)
		case name == "no_follow":
			wanted = "true or false"
			request.NoFollow, err = strconv.ParseBool(cmp.Or(value, "true"))
		default:
			return nil, errorf(connect.CodeInvalidArgument, "%s has no parameter %s; it takes after, topic and no_follow", watchPath, textfile.Quote(name))
		}
		if err != nil {
			return nil, errorf(connect.CodeInvalidArgument, "%s is %s; give %s", name, textfile.Quote(value), wanted)
		}
	}
	return request, nil
}
