package audit

import (
	"context"
	"io"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

// follow feeds the node's log to the registry. That is saved when it is due, and
// once it has caught up after a message of its own topic.
func (a *Auditor) follow(ctx context.Context) error {
	topic, news := a.rulebook.spec.topic(), false
	for event, err := range a.application.Follow(ctx, a.cursor, a.load) {
		if err != nil {
			return err
		}
		d, r := event.Delivery, a.rulebook.at(event.Epoch)
		if event.Cut != nil {
			if err := a.pass(ctx, event, r); err != nil {
				return err
			}
			continue
		}
		m := message{source: r.members[d.Source], seq: d.Seq, witnessed: d.Witnessed, epoch: d.Epoch, rules: r}
		if d.Topic == topic {
			m.data, news = d.Data, true
		}
		wait, err := a.observe(m, d, news && d.Cursor == a.node.Cursor())
		if wait != nil && err == nil {
			news, err = false, wait()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// pass takes a cut, and saves the state there.
func (a *Auditor) pass(ctx context.Context, cut witnesscast.Event, r *rules) error {
	wait, err := a.seal(cut, r)
	if wait == nil || err != nil {
		return err
	}
	if err := wait(); err != nil {
		return err
	}
	// Nothing else writes to the registry, and a journal of its own needs no lock.
	still := registry{streams: a.registry.streams, charged: a.registry.charged, journal: derived.Records{Journal: kv.NewJournal(a.store)}}
	return derived.AfterSave(a.application.Save(ctx, cut, still.writeState))
}

// seal returns no wait unless there is a state to save.
func (a *Auditor) seal(cut witnesscast.Event, r *rules) (wait func() error, err error) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	defer a.changed.Broadcast()
	a.reach(r)
	if !a.registry.pass(cut.Epoch, r, derived.Retains(cut.Cut)) {
		return nil, a.registry.journal.Err()
	}
	return a.save()
}

func (a *Auditor) reach(r *rules) {
	if r.epoch > a.reached.epoch {
		a.reached = r
	}
}

// load replaces the registry. Until that has succeeded, no question is answered.
func (a *Auditor) load(cut witnesscast.Event, state io.Reader) error {
	a.mutex.Lock()
	a.loading, a.cursor, a.place = true, 0, derived.Place{}
	a.mutex.Unlock()
	r := a.rulebook.at(cut.Epoch)
	if err := loadState(state, cut.Epoch, r, a.self, derived.BulkInto(a.store)); err != nil {
		return err
	}
	g, err := a.openRegistry(a.store)
	if err != nil {
		return err
	}
	a.mutex.Lock()
	defer a.mutex.Unlock()
	defer a.changed.Broadcast()
	g.replayed = a.registry.replayed
	a.registry, a.cursor, a.loading = g, cut.Cursor, false
	a.reach(r)
	return nil
}

func (a *Auditor) observe(m message, d witnesscast.Delivery, save bool) (wait func() error, err error) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	defer a.changed.Broadcast()
	a.registry.now, a.cursor = time.Now(), d.Cursor
	a.registry.observe(m)
	if a.place.Advance(d, 1, len(d.Data)); !save && !a.place.Due() {
		return nil, a.registry.journal.Err()
	}
	return a.save()
}

func (a *Auditor) save() (wait func() error, err error) {
	return a.place.Save(a.store, a.registry.journal, a.registry.flush)
}

// spread broadcasts the proofs that this member has found.
func (a *Auditor) spread(ctx context.Context) error {
	for {
		var next accusation
		var r *rules
		err := a.await(ctx, func(g *registry) (found bool) {
			next, found = g.unspread()
			r = g.rules
			return found
		})
		if err != nil {
			return err
		}
		if _, err := a.broadcast(ctx, r.encodeAccusation(next, a.node)); err != nil {
			return err
		}
	}
}
