package sim

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// source counts a member's messages: those handed to it, those that it has put
// into instances, and those of them that a crash cannot take back.
type source struct {
	offered, proposed, durable int
	proposedAt                 []time.Duration // by seq
	// extra marks the messages of a siege, by seq. They are no part of the load's figures.
	extra []bool
	// inherits says that it has a new key, and has yet to learn how far the old one got.
	inherits bool
}

func (s *source) isLoad(seq uint64) bool { return seq-1 < uint64(len(s.extra)) && !s.extra[seq-1] }

// Offer hands a member count more messages, each for an instance of its own.
// The member keeps them through a crash, as a user who retries would.
func (w *World) Offer(id wire.MemberID, count int) { w.offer(id, count, w.config.Siege > 0) }

func (w *World) offer(id wire.MemberID, count int, extra bool) {
	m := w.members[id]
	for range count {
		m.source.extra = append(m.source.extra, extra)
	}
	m.source.offered += count
	w.checker.Offered(id, count)
	m.poke()
}

// message is a source's message seq. Any two differ, if their size lets them.
func (w *World) message(source wire.MemberID, seq uint64) []byte {
	if w.payload == nil {
		w.payload = make([]byte, max(w.config.Load.Size, w.config.Load.Large, 8))
	}
	binary.LittleEndian.PutUint64(w.payload, seq|uint64(source)<<48)
	if large := w.config.Load.Large; large > 0 && seq%16 == 2 {
		return w.payload[:large]
	}
	return w.payload[:w.config.Load.Size]
}

func (m *member) propose() {
	for s := &m.source; s.proposed < s.offered && !s.inherits && m.machine.CanPropose(true); {
		s.proposedAt = append(slices.Grow(s.proposedAt, s.proposed)[:s.proposed], m.now)
		s.proposed++
		batch := new(wire.Batch)
		batch.Add("", m.world.message(m.id, uint64(s.proposed)))
		m.machine.Propose(batch)
	}
}

// offerLoad deals the load, from message next on, to the sources in turn.
func (w *World) offerLoad(sources []wire.MemberID, next int) {
	load := w.config.Load
	for ; next < load.Instances; next++ {
		if at := time.Duration(next) * load.Interval; at > w.now {
			w.At(at, func() { w.offerLoad(sources, next) })
			return
		}
		w.offer(sources[next%len(sources)], 1, false)
	}
}

// loadSources spreads the sources evenly over the correct members, and so over
// the switches of a tree.
func (w *World) loadSources() []wire.MemberID {
	correct, load := w.Correct(), w.config.Load
	count := min(len(correct), load.Instances)
	if load.Sources > 0 {
		count = min(count, load.Sources)
	}
	sources := make([]wire.MemberID, count)
	for i := range sources {
		sources[i] = correct[i*len(correct)/count]
	}
	return sources
}

// measure notes the latency of a correct member's delivery of a correct source's
// message.
func (w *World) measure(d engine.Delivery) {
	from := w.members[d.Source]
	if d.Count == 0 || from.faulty || w.probing || !from.source.isLoad(d.FirstSeq) || d.FirstSeq-1 >= uint64(len(from.source.proposedAt)) {
		return
	}
	w.latencies = append(w.latencies, w.now-from.source.proposedAt[d.FirstSeq-1])
	w.lastDelivery = max(w.lastDelivery, w.now)
}
