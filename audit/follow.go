package audit

import (
	"context"
	"time"

	"github.com/witnesscast/witnesscast"
)

// follow feeds the node's log to the registry. That is saved when it is due, and
// once it has caught up after a message of its own topic.
func (a *Auditor) follow(ctx context.Context) error {
	topic, news := a.rules.topic(), false
	for d, err := range a.node.Deliveries(ctx, a.cursor) {
		if err != nil {
			return err
		}
		m := message{source: a.rules.members[d.Source], seq: d.Seq, witnessed: d.Witnessed}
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
		err := a.await(ctx, func(g *registry) (found bool) {
			next, found = g.unspread()
			return found
		})
		if err != nil {
			return err
		}
		if _, err := a.node.Broadcast(ctx, witnesscast.Message{Topic: a.rules.topic(), Data: a.rules.encodeAccusation(next, a.node)}); err != nil {
			return err
		}
	}
}
