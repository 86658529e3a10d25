// Package sampled is the broadcast of Guerraoui, Kuznetsov, Monti, Pavlovic and
// Seredinschi ("Scalable Byzantine Reliable Broadcast", DISC 2019), in which
// random samples stand in for quorums.
//
// It is here to be measured against, in `wcast sim` and `wcast bench`. It has the
// engine's digests, batching, pacing and durable votes. As in its paper, it
// assumes that no message is lost and that no member restarts.
package sampled

import (
	"errors"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// horizon is how many undelivered instances of a source a member keeps. It is
// generous, because nothing brings back one that is dropped.
const horizon = 1024

type machine struct {
	cfg     engine.Config
	params  Params
	links   *neighbourhood
	journal *kv.Journal
	log     *archive.Log
	pacer   engine.Pacer
	signed  uint64
	epoch   time.Time
	now     time.Duration
	open    map[instanceID]*instance
	unsaved []*instance
	step    *engine.Step
}

type instanceID struct {
	source wire.MemberID
	number uint64
}

// New starts a member on an empty store.
func (s *Samples) New(cfg engine.Config, now time.Time) (engine.Machine, error) {
	m := &machine{
		cfg: cfg, params: s.params, links: &s.members[cfg.Self], journal: kv.NewJournal(cfg.Store),
		pacer: engine.NewPacer(cfg.Cluster.Window, cfg.Timing), epoch: now, open: make(map[instanceID]*instance), step: engine.NewStep(),
	}
	if m.log = archive.OpenLog(m.journal, cfg.Cluster.Size()); m.log.Total().Instances > 0 {
		return nil, errors.New("the sampled broadcast cannot restart a member")
	}
	return m, m.journal.Err()
}

func (m *machine) Advance(now time.Time)   { m.now = max(m.now, now.Sub(m.epoch)) }
func (m *machine) Wake() time.Time         { return m.epoch.Add(min(m.pacer.Wake(m.now), m.now+time.Hour)) }
func (m *machine) Connected(wire.MemberID) {}

func (m *machine) CanPropose(full bool) bool {
	return m.pacer.Allows(m.now, m.signed-m.log.Delivered(m.cfg.Self), full)
}

func (m *machine) Propose(batch *wire.Batch) (uint64, wire.Digest) {
	m.signed++
	body := batch.Body(nil)
	header, digest := engine.Sign(m.cfg.Cluster, m.cfg.Key, wire.Header{Source: m.cfg.Self, Number: m.signed}, body)
	m.pacer.Started(m.now, len(body))
	in := m.ensure(instanceID{m.cfg.Self, m.signed})
	m.gossip(in, m.cfg.Self, &wire.Payload{Header: header, Body: body}, digest, batch.Count())
	m.extendLog(m.cfg.Self)
	return header.Number, digest
}

func (m *machine) Receive(c engine.Checked) {
	message := c.Message()
	in := m.ensure(instanceID{message.Source, message.Number})
	switch {
	case in == nil:
		return
	case message.Kind == wire.KindBody:
		m.gossip(in, c.From(), message.Payload, message.Digest, c.Contents().Messages)
	case message.Kind == wire.KindFallbackEcho:
		m.countEcho(in, c.From(), message.Digest)
	case message.Kind == wire.KindFallbackReady:
		m.countReady(in, c.From(), message.Digest)
	}
	if in.delivered() {
		m.extendLog(message.Source)
	}
}

// ensure returns an open instance, or nil if it is in the log or past the horizon.
func (m *machine) ensure(id instanceID) *instance {
	if id.number-m.log.Delivered(id.source)-1 >= horizon {
		return nil
	}
	in := m.open[id]
	if in == nil {
		in = newInstance(id, len(m.links.heard), m.now)
		m.open[id] = in
	}
	return in
}

// extendLog delivers a source's instances, in order.
func (m *machine) extendLog(source wire.MemberID) {
	for {
		in := m.open[instanceID{source, m.log.Delivered(source) + 1}]
		if in == nil || !in.delivered() {
			return
		}
		// Those who drew this member may still need its READY.
		m.sendReady(in, in.digest)
		entry := m.log.Append(in.header, in.digest, in.count, false)
		m.step.Deliveries = append(m.step.Deliveries, engine.DeliveryOf(entry, protocol.Bracha))
		if in.stored {
			archive.DeleteOpen(m.journal, source, in.number)
		}
		if source == m.cfg.Self {
			m.pacer.Ended(in.size)
			m.pacer.Took(m.now - in.opened)
		}
		in.unsaved = false
		delete(m.open, in.instanceID)
	}
}

// send queues a message, and has the instance stored before it leaves.
func (m *machine) send(in *instance, to []wire.MemberID, message wire.Message) {
	if len(to) > 0 {
		m.step.Sends = append(m.step.Sends, engine.Send{To: to, Message: message})
	}
	if !in.unsaved {
		in.unsaved, m.unsaved = true, append(m.unsaved, in)
	}
}

func (m *machine) Flush() (step *engine.Step, err error) {
	for _, in := range m.unsaved {
		if in.unsaved {
			archive.PutOpen(m.journal, in.source, in.number, in.record())
			in.unsaved, in.stored = false, true
		}
	}
	m.unsaved = m.unsaved[:0]
	if m.journal.Pending() == 0 {
		return nil, nil
	}
	step, m.step = m.step, engine.NewStep()
	step.Writes, err = m.journal.Take(step.Writes)
	return step, err
}

func (m *machine) Status() engine.Status {
	return engine.Status{Instances: m.log.Total().Instances, Messages: m.log.Total().Messages, Open: len(m.open)}
}
