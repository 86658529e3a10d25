package ledger

import (
	"context"
	"io"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

const (
	// maxParcel bounds the messages in a step, and releaseTurns the held transfers.
	maxParcel    = 8192
	releaseTurns = 1024
)

// parcel is a run of deliveries, with their signatures checked.
type parcel struct {
	messages []message
	last     witnesscast.Delivery
	bytes    int
	homes    *homes // of the last one's epoch
	// then, if set, is for the writer to run after the messages.
	then func(context.Context) error
}

// read follows the node's log, and checks one parcel while write applies another.
func (l *Ledger) read(ctx context.Context, after witnesscast.Cursor, parcels chan<- parcel) error {
	var p parcel
	var end witnesscast.Cursor
	var h *homes
	hand := func() error {
		verify(l.clusterID, p.messages)
		select {
		case parcels <- p:
			p = parcel{}
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	load := func(cut witnesscast.Event, state io.Reader) error {
		loaded := make(chan error, 1)
		p = parcel{then: func(context.Context) error { loaded <- l.load(cut, state); return nil }}
		if err := hand(); err != nil {
			return err
		}
		select {
		case err := <-loaded:
			return err
		case <-l.written: // not ctx, since state is good only until this returns
			return ctx.Err()
		}
	}
	for event, err := range l.application.Follow(ctx, after, load) {
		if err != nil {
			return err
		}
		if d := event.Delivery; event.Cut != nil {
			p.then = func(ctx context.Context) error { return l.passCut(ctx, event) }
		} else {
			// By the epoch that delivered it, or a ledger that is built later would differ.
			if h == nil || h.epoch != d.Epoch {
				h = homesOf(derived.ClusterAround(l.node, d.Epoch))
				h.epoch = d.Epoch
			}
			if p.homes = h; p.messages == nil {
				end = min(l.node.Cursor(), d.Cursor+maxParcel-1)
				p.messages = make([]message, 0, end-d.Cursor+1)
			}
			p.messages, p.last, p.bytes = append(p.messages, l.screen(h, d)), d, p.bytes+len(d.Data)
			if d.Cursor < end && p.bytes < derived.MaxUnsavedBytes {
				continue
			}
		}
		if err := hand(); err != nil {
			return err
		}
	}
	return nil
}

func (l *Ledger) screen(h *homes, d witnesscast.Delivery) message {
	m := h.screen(h.number(d.Source), d.Seq, d.Topic, d.Data)
	if m.epoch = d.Epoch; m.verdict == unverified && m.home == l.self {
		if m.ticket = l.admitted.find(&m.transfer); m.ticket != nil {
			m.verdict = genuine
		}
	}
	return m
}

// write makes the steps. It alone changes the book, so it reads it with no lock.
func (l *Ledger) write(ctx context.Context, parcels <-chan parcel) error {
	idle := time.NewTicker(choreInterval)
	defer idle.Stop()
	for ctx.Err() == nil {
		p, err := l.nextParcel(ctx, parcels, idle.C)
		if err == nil && !l.loading {
			err = l.step(p)
		}
		if err == nil && p.then != nil {
			err = p.then(ctx)
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

// nextParcel returns an empty one, rather than wait, while there is other work.
func (l *Ledger) nextParcel(ctx context.Context, parcels <-chan parcel, idle <-chan time.Time) (p parcel, err error) {
	if (!l.book.settled() || l.book.hasChores()) && !l.loading && len(parcels) == 0 {
		return p, nil
	}
	select {
	case p = <-parcels:
	case err = <-l.saved():
		err = l.endSaving(err)
	case <-idle:
	case <-ctx.Done():
	}
	return p, err
}

func (p parcel) hasTransfers() bool {
	for i := range p.messages {
		if p.messages[i].verdict != unrelated {
			return true
		}
	}
	return false
}

// step applies a parcel. The state and its place in each stream are one write, so
// every message takes effect exactly once. Readers need not wait for the fsync: the
// messages are durable in the node's log, and a restart makes the same of them.
func (l *Ledger) step(p parcel) error {
	before := l.book.cleared
	wait, err := l.applyParcel(p)
	if err != nil || wait == nil {
		return err
	}
	if err = wait(); err == nil && l.book.cleared != before {
		select {
		case <-l.cleared: // A later epoch covers it.
		default:
		}
		l.cleared <- l.book.cleared.epoch
	}
	return err
}

func (l *Ledger) applyParcel(p parcel) (wait func() error, err error) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	defer l.stepped.Broadcast()
	if oldest := l.node.Oldest(); oldest != l.oldest {
		l.oldest = oldest
		l.book.letGo(uint64(oldest))
	}
	changed := !l.book.settled() || l.book.hasChores() || p.hasTransfers()
	if p.homes != nil {
		l.book.widen(p.homes)
	}
	for i := range p.messages {
		m, before := &p.messages[i], l.book.committed
		if l.book.apply(m); m.ticket != nil && l.book.committed > before {
			m.ticket.committed = true
		}
	}
	l.book.release(releaseTurns)
	l.book.doChores()
	if len(p.messages) > 0 {
		l.cursor = p.last.Cursor
		l.place.Advance(p.last, len(p.messages), p.bytes)
	}
	if !changed && !l.place.Due() {
		return nil, nil
	}
	return l.save()
}

func (l *Ledger) save() (wait func() error, err error) {
	return l.place.Save(l.store, l.book.journal, l.book.flush)
}
