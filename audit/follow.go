package audit

import (
	"context"
	"time"

	"github.com/witnesscast/witnesscast"
)

// The registry is saved once it has caught up with a message of its own topic, or
// else after this many messages or bytes.
const (
	maxUnsavedMessages = 16384
	maxUnsavedBytes    = 4 << 20
)

// follow feeds the node's log to the registry.
func (a *Auditor) follow(ctx context.Context) error {
	topic, messages, bytes := a.rules.topic(), 0, 0
	for d, err := range a.node.Deliveries(ctx, a.cursor) {
		if err != nil {
			return err
		}
		m := message{source: a.rules.members[d.Source], seq: d.Seq, witnessed: d.Witnessed}
		if d.Topic == topic {
			m.data = d.Data
		}
		messages, bytes = messages+1, bytes+len(m.data)
		save := messages >= maxUnsavedMessages || bytes >= maxUnsavedBytes || (bytes > 0 && d.Cursor == a.node.Cursor())
		wait, err := a.observe(m, d.Cursor, save)
		if wait != nil && err == nil {
			messages, bytes, err = 0, 0, wait()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (a *Auditor) observe(m message, cursor witnesscast.Cursor, save bool) (wait func() error, err error) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	defer a.changed.Broadcast()
	a.registry.now, a.cursor = time.Now(), cursor
	a.registry.observe(m)
	if !save {
		return nil, a.registry.journal.Err()
	}
	writes, err := a.registry.flush()
	if err != nil {
		return nil, err
	}
	commit, err := a.store.Apply(writes)
	a.registry.journal.Fail(err) // The registry is ahead of the store, so nobody may read it.
	return commit.Wait, err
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
