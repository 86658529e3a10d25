package bench

import (
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/protocol"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

// Floor is the limit that the real protocols are measured against: the same
// batches, over the same links, into the same stores, with no hashes, signatures
// or votes. It tolerates no fault, not even a lost message, and only
// `wcast bench --protocol floor` runs it.
var Floor = &node.Baseline{
	New: func(cfg engine.Config, now time.Time) (engine.Machine, error) {
		journal := kv.NewJournal(cfg.Store)
		log := archive.OpenLog(journal, cfg.Cluster.Size())
		return &floorMachine{cfg: cfg, now: now, journal: journal, log: log, step: engine.NewStep()}, journal.Err()
	},
	Check: func(from, _ wire.MemberID, m wire.Message) (engine.Checked, error) {
		return engine.Unchecked(from, m), nil
	},
}

type floorMachine struct {
	cfg     engine.Config
	now     time.Time
	journal *kv.Journal
	log     *archive.Log
	step    *engine.Step
}

func (m *floorMachine) Advance(now time.Time)   { m.now = now }
func (m *floorMachine) Wake() time.Time         { return m.now.Add(time.Hour) }
func (m *floorMachine) Connected(wire.MemberID) {}
func (m *floorMachine) CanPropose(bool) bool    { return true }

func (m *floorMachine) Propose(batch *wire.Batch) (uint64, wire.Digest) {
	payload := &wire.Payload{Header: &wire.Header{Source: m.cfg.Self, Number: m.log.Delivered(m.cfg.Self) + 1}, Body: batch.Body(nil)}
	m.step.Sends = append(m.step.Sends, engine.Send{Message: wire.WithPayload(wire.KindBody, payload)})
	m.deliver(payload, batch.Count())
	return payload.Header.Number, wire.Digest{}
}

func (m *floorMachine) Receive(c engine.Checked) {
	message := c.Message()
	if message.Kind != wire.KindBody || message.Source != c.From() || message.Number != m.log.Delivered(c.From())+1 {
		return
	}
	if contents, err := wire.Inspect(message.Body, m.cfg.Cluster.MaxMessageBytes); err == nil {
		m.deliver(message.Payload, contents.Messages)
	}
}

func (m *floorMachine) deliver(p *wire.Payload, count int) {
	archive.PutBody(m.journal, p.Header, wire.Digest{}, p.Body)
	entry := m.log.Append(p.Header, wire.Digest{}, count, false)
	m.step.Deliveries = append(m.step.Deliveries, engine.DeliveryOf(entry, protocol.Bracha))
}

func (m *floorMachine) Flush() (step *engine.Step, err error) {
	if m.journal.Pending() == 0 {
		return nil, nil
	}
	step, m.step = m.step, engine.NewStep()
	step.Writes, err = m.journal.Take(step.Writes)
	return step, err
}

func (m *floorMachine) Status() engine.Status {
	return engine.Status{Instances: m.log.Total().Instances, Messages: m.log.Total().Messages}
}
