package server

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"time"

	"connectrpc.com/connect"
)

// smallRequestBytes is the part of each request that needs no shared memory. So
// a flood of large requests never shuts out a small one.
const smallRequestBytes = 8 << 10

type bodyKey struct{}

// meteredBody charges a request for its bytes as they arrive, so a client pays
// for what it has sent and cannot reserve more.
type meteredBody struct {
	io.ReadCloser
	holder     holder
	controller *http.ResponseController
	// stream says that the body is many requests, and may idle between them.
	stream bool

	read, charged int64 // of the present request
	timed, ended  bool
}

func bodyOf(ctx context.Context) *meteredBody { return ctx.Value(bodyKey{}).(*meteredBody) }

func (b *meteredBody) Read(buffer []byte) (int, error) {
	limits := &b.holder.limits
	// After the end of an HTTP/1 body, a deadline would cancel the whole call.
	if !b.timed && !b.ended && (!b.stream || b.charged > 0) {
		b.timed = b.controller.SetReadDeadline(time.Now().Add(limits.stall)) == nil
	}
	count, err := b.ReadCloser.Read(buffer)
	b.ended = b.ended || err != nil
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return 0, errorf(connect.CodeDeadlineExceeded, "the request took over %s to arrive; send it again", limits.stall)
	}
	if refusal := b.charge(int64(count)); refusal != nil {
		return 0, refusal
	}
	return count, err
}

func (b *meteredBody) charge(count int64) error {
	a := b.holder.admission
	if b.read += count; b.read > a.bytes.smallest() {
		return errorf(connect.CodeInvalidArgument, "the request is over %d bytes, more than the largest message needs; split it", a.bytes.smallest())
	}
	if due := b.read - smallRequestBytes - b.charged; due > 0 {
		if err := b.holder.take(&a.bytes, due); err != nil {
			return err
		}
		b.charged += due
	}
	return nil
}

// release says that the present request is no longer in memory.
func (b *meteredBody) release() {
	b.holder.give(&b.holder.bytes, b.charged)
	b.read, b.charged = 0, 0
}

// arrived stops the clock on a stream's request: any further wait is the node's.
func (b *meteredBody) arrived() {
	if b.timed {
		b.timed = false
		_ = b.controller.SetReadDeadline(time.Time{})
	}
}

// timedWriter cuts off a client that has stopped reading. The clock runs from a
// write until it is flushed, so a quiet stream lives for ever.
type timedWriter struct {
	http.ResponseWriter
	controller *http.ResponseController
	stall      time.Duration
	timed      bool
}

func (w *timedWriter) Write(data []byte) (int, error) {
	if !w.timed {
		w.timed = w.controller.SetWriteDeadline(time.Now().Add(w.stall)) == nil
	}
	return w.ResponseWriter.Write(data)
}

func (w *timedWriter) Flush() {
	if w.controller.Flush() == nil && w.timed {
		w.timed = false
		_ = w.controller.SetWriteDeadline(time.Time{})
	}
}
