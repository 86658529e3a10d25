package ledger

import (
	"context"
	"strings"

	"github.com/witnesscast/witnesscast"
)

const (
	// maxParcel bounds the messages in a step, and releaseTurns the held transfers.
	maxParcel    = 8192
	releaseTurns = 1024
	// maxUnsaved bounds the messages of other topics that a restart reads again.
	// They alone are not worth a write each.
	maxUnsaved = 16384
)

// parcel is a run of deliveries, with their signatures checked.
type parcel struct {
	messages []message
	cursor   witnesscast.Cursor
}

// read follows the node's log, and checks one parcel while write applies another.
func (l *Ledger) read(ctx context.Context, after witnesscast.Cursor, parcels chan<- parcel) error {
	var messages []message
	end := after
	for d, err := range l.node.Deliveries(ctx, after) {
		if err != nil {
			return err
		}
		if d.Cursor > end {
			end = min(l.node.Cursor(), d.Cursor+maxParcel-1)
			messages = make([]message, 0, end-d.Cursor+1)
		}
		if messages = append(messages, l.screen(d)); d.Cursor < end {
			continue
		}
		verify(l.book.clusterID, messages)
		select {
		case parcels <- parcel{messages, end}:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (l *Ledger) screen(d witnesscast.Delivery) message {
	m := l.book.homes.screen(l.book.homes[strings.ToLower(d.Source)], d.Seq, d.Topic, d.Data)
	if m.verdict == unverified && m.home == l.self {
		if m.ticket = l.admitted.find(&m.transfer); m.ticket != nil {
			m.verdict = genuine
		}
	}
	return m
}

// write makes the steps. It alone changes the book, so it reads it with no lock.
func (l *Ledger) write(ctx context.Context, parcels <-chan parcel) error {
	for unsaved := 0; ctx.Err() == nil; {
		p := l.nextParcel(ctx, parcels)
		unsaved += len(p.messages)
		save := unsaved >= maxUnsaved || !l.book.settled() || p.hasTransfers()
		if err := l.step(p, save); err != nil {
			return err
		}
		if save {
			unsaved = 0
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
func (l *Ledger) step(p parcel, save bool) error {
	wait, err := l.applyParcel(p, save)
	if err != nil || wait == nil {
		return err
	}
	return wait()
}

func (l *Ledger) applyParcel(p parcel, save bool) (wait func() error, err error) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	defer l.stepped.Broadcast()
	for i := range p.messages {
		m, before := &p.messages[i], l.book.committed
		if l.book.apply(m); m.ticket != nil && l.book.committed > before {
			m.ticket.committed = true
		}
	}
	l.book.release(releaseTurns)
	l.cursor = max(l.cursor, p.cursor)
	if !save {
		return nil, nil
	}
	writes, err := l.book.flush()
	if err != nil {
		return nil, err
	}
	commit, err := l.store.Apply(writes)
	l.book.journal.Fail(err) // The book is ahead of the store, so nobody may read it.
	return commit.Wait, err
}
