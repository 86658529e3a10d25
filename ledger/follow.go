package ledger

import (
	"context"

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
}

// read follows the node's log, and checks one parcel while write applies another.
func (l *Ledger) read(ctx context.Context, after witnesscast.Cursor, parcels chan<- parcel) error {
	var p parcel
	var end witnesscast.Cursor
	var h *homes
	for d, err := range l.node.Deliveries(ctx, after) {
		if err != nil {
			return err
		}
		// By the epoch that delivered it, or a ledger that is built later would differ.
		if h == nil || h.epoch != d.Epoch {
			h = homesOf(l.node.ClusterAt(d.Epoch))
		}
		if p.homes = h; p.messages == nil {
			end = min(l.node.Cursor(), d.Cursor+maxParcel-1)
			p.messages = make([]message, 0, end-d.Cursor+1)
		}
		p.messages, p.last, p.bytes = append(p.messages, l.screen(h, d)), d, p.bytes+len(d.Data)
		if d.Cursor < end && p.bytes < derived.MaxUnsavedBytes {
			continue
		}
		verify(l.book.clusterID, p.messages)
		select {
		case parcels <- p:
			p = parcel{}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (l *Ledger) screen(h *homes, d witnesscast.Delivery) message {
	m := h.screen(h.number(d.Source), d.Seq, d.Topic, d.Data)
	if m.verdict == unverified && m.home == l.self {
		if m.ticket = l.admitted.find(&m.transfer); m.ticket != nil {
			m.verdict = genuine
		}
	}
	return m
}

// write makes the steps. It alone changes the book, so it reads it with no lock.
func (l *Ledger) write(ctx context.Context, parcels <-chan parcel) error {
	for ctx.Err() == nil {
		if err := l.step(l.nextParcel(ctx, parcels)); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// nextParcel returns an empty one, rather than wait, while there is other work.
func (l *Ledger) nextParcel(ctx context.Context, parcels <-chan parcel) (p parcel) {
	if !l.book.settled() && len(parcels) == 0 {
		return p
	}
	select {
	case p = <-parcels:
	case <-ctx.Done():
	}
	return p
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
	wait, err := l.applyParcel(p)
	if err != nil || wait == nil {
		return err
	}
	return wait()
}

func (l *Ledger) applyParcel(p parcel) (wait func() error, err error) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	defer l.stepped.Broadcast()
	changed := !l.book.settled() || p.hasTransfers()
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
