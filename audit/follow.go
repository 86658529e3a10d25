package audit

import (
	"context"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

// follow feeds the node's log to the registry. That is saved when it is due, and
// once it has caught up after a message of its own topic.
func (a *Auditor) follow(ctx context.Context) error {
	topic, news := a.rulebook.spec.topic(), false
	for event, err := range a.node.Follow(ctx, a.cursor) {
		if err != nil {
			return err
		}
		d, r := event.Delivery, a.rulebook.at(event.Epoch)
		if event.Cut != nil {
			a.pass(r)
			continue
		}
		m := message{source: r.members[d.Source], seq: d.Seq, witnessed: d.Witnessed, rules: r}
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

// pass notes a cut.
func (a *Auditor) pass(r *rules) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	if r.epoch > a.reached.epoch {
		a.reached = r
		a.changed.Broadcast()
	}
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
		if err := derived.Broadcast(ctx, a.node, r.topic(), r.encodeAccusation(next, a.node)); err != nil {
			return err
		}
	}
}
