// Package logqueue stands between a member and its log's output, which may be
// slow, stuck or broken. A member logs with its locks held, so it must never wait.
package logqueue

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxRecords = 4096
	// patience is how long a member that stops waits for its output.
	patience = time.Second
)

// Queue passes records on from a goroutine of its own. It drops what does not
// fit, and says how much once the output works again.
type Queue struct {
	output  slog.Handler
	entries chan entry
	lost    atomic.Uint64
	// reported is the part of lost that the log has told of.
	reported uint64

	stop              func()
	stopping, stopped chan struct{}
}

type entry struct {
	output slog.Handler
	record slog.Record
}

// Start begins to feed an output.
func Start(output slog.Handler) *Queue {
	q := &Queue{output: output, entries: make(chan entry, maxRecords), stopping: make(chan struct{}), stopped: make(chan struct{})}
	q.stop = sync.OnceFunc(func() { close(q.stopping) })
	go q.run()
	return q
}

// Shield returns a logger that never waits, and the function that ends it. One
// that is nil, or a Queue's own, needs no help.
func Shield(logger *slog.Logger) (_ *slog.Logger, stop func()) {
	if logger == nil {
		return nil, func() {}
	}
	if _, queued := logger.Handler().(handler); queued {
		return logger, func() {}
	}
	q := Start(logger.Handler())
	return q.Logger(), q.Close
}

// Logger logs through the queue.
func (q *Queue) Logger() *slog.Logger { return slog.New(handler{q, q.output}) }

// Lost counts the records that found the queue full, or that the output refused.
func (q *Queue) Lost() uint64 { return q.lost.Load() }

// Close writes what is waiting, unless that takes over a second.
func (q *Queue) Close() {
	q.stop()
	select {
	case <-q.stopped:
	case <-time.After(patience):
	}
}

func (q *Queue) run() {
	defer close(q.stopped)
	for {
		select {
		case e := <-q.entries:
			q.write(e)
		case <-q.stopping:
			for range len(q.entries) {
				q.write(<-q.entries)
			}
			return
		}
	}
}

func (q *Queue) write(e entry) {
	if e.output.Handle(context.Background(), e.record) != nil {
		q.lost.Add(1)
		return
	}
	// What was dropped came after all that is queued.
	if lost := q.lost.Load(); lost > q.reported && len(q.entries) == 0 {
		notice := slog.NewRecord(time.Now(), slog.LevelWarn, "lines of this log were lost, as its output was stuck or failing", 0)
		notice.AddAttrs(slog.Uint64("lines", lost-q.reported))
		if q.output.Handle(context.Background(), notice) == nil {
			q.reported = lost
		}
	}
}

type handler struct {
	queue  *Queue
	output slog.Handler
}

func (h handler) Enabled(ctx context.Context, level slog.Level) bool {
	return h.output.Enabled(ctx, level)
}

func (h handler) Handle(_ context.Context, record slog.Record) error {
	select {
	case h.queue.entries <- entry{h.output, record.Clone()}:
	default:
		h.queue.lost.Add(1)
	}
	return nil
}

func (h handler) WithAttrs(attributes []slog.Attr) slog.Handler {
	return handler{h.queue, h.output.WithAttrs(attributes)}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.queue, h.output.WithGroup(name)}
}
