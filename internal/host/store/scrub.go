package store

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// Scrubs rest for restFactor times as long as they work, which leaves all those
	// of a process a fiftieth of one core and of the disk's time.
	restFactor = 49
	// headStart is how long it works at full speed after a start. A small store is
	// read whole by then.
	headStart = 200 * time.Millisecond
	// passInterval is the least time between two passes over all the bytes, and
	// glanceInterval that between two looks at the files' sizes and dates.
	passInterval   = 10 * time.Second
	glanceInterval = 2 * time.Second
)

var scrubs atomic.Int64

func restAfter(work time.Duration) time.Duration {
	// A process that stood still has not worked.
	return restFactor * time.Duration(scrubs.Load()) * min(work, time.Second)
}

// Scrub reads the store again and again, so that damage shows although nobody asks
// for the data. A damaged body is marked as lost. Scrub returns any other damage,
// which fails the store, and nil once ctx ends. It calls looked when its head start is over.
func (s *Store) Scrub(ctx context.Context, looked func()) error {
	if err := s.enter(); err != nil {
		return err
	}
	defer s.users.Done()
	scrubs.Add(1)
	defer scrubs.Add(-1)
	p := &pacer{context: ctx, inspector: inspector{Store: s}, looked: sync.OnceFunc(looked), working: time.Now().Add(headStart)}
	err := p.glance()
	for err == nil {
		began := time.Now()
		if err = s.inspectAll(p.pace); err == nil || outOfDescriptors(err) {
			p.looked()
			err = p.rest(passInterval - time.Since(began))
		}
	}
	if ctx.Err() != nil && errors.Is(err, ctx.Err()) {
		return nil
	}
	return s.check(err)
}

// pacer makes a scrub rest, and has it glance at the files meanwhile.
type pacer struct {
	inspector
	context context.Context
	looked  func()
	// working is when the work that is yet to be rested for began.
	working    time.Time
	nextGlance time.Time
}

func (p *pacer) pace() error {
	worked := time.Since(p.working)
	if worked < time.Millisecond {
		return p.context.Err()
	}
	p.looked()
	return p.rest(restAfter(worked))
}

func (p *pacer) rest(duration time.Duration) error {
	for end := time.Now().Add(duration); time.Now().Before(end); {
		if began := time.Now(); !began.Before(p.nextGlance) {
			if err := p.glance(); err != nil && !outOfDescriptors(err) {
				return err
			}
			p.nextGlance = time.Now().Add(max(glanceInterval, restAfter(time.Since(began))))
		}
		select {
		case <-time.After(min(time.Until(end), time.Until(p.nextGlance))):
		case <-p.context.Done():
			return p.context.Err()
		}
	}
	p.working = time.Now()
	return p.context.Err()
}

func (p *pacer) glance() error { return p.inspectChanged(p.context.Err) }
