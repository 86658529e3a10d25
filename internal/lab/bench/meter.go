package bench

import (
	"context"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/host/localnet"
)

// meter follows each message from its offer until every member has delivered it.
type meter struct {
	credit    int
	flowing   chan struct{} // closed once a message has reached everyone
	once      sync.Once
	recovered localnet.Recoveries

	mutex   sync.Mutex
	streams []stream
	tally   tally
	// lapped, if anyone waits on it, is closed once finished holds every source.
	lapped   chan struct{}
	finished bitset.Set
}

type stream struct {
	// delivered is, for each member, the last seq that it has.
	delivered          []uint64
	offered, completed uint64
	offers             []offer
	room               chan struct{}
}

// offer is a run of messages, up to lastSeq, that were offered together.
type offer struct {
	lastSeq uint64
	at      time.Time
}

type tally struct {
	latencies histogram
	instances int
}

func newMeter(members, sources, credit int) *meter {
	m := &meter{credit: credit, flowing: make(chan struct{}), streams: make([]stream, sources)}
	for i := range m.streams {
		m.streams[i] = stream{delivered: make([]uint64, members), room: make(chan struct{}, 1)}
	}
	return m
}

// offer waits until a source has credit for count more messages, and starts
// their clock at due, or now if that is zero.
func (m *meter) offer(ctx context.Context, source, count int, due time.Time) error {
	for !m.tryOffer(&m.streams[source], count, due) {
		select {
		case <-m.streams[source].room:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (m *meter) tryOffer(s *stream, count int, due time.Time) bool {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if int(s.offered-s.completed)+count > m.credit {
		return false
	}
	if due.IsZero() {
		due = time.Now()
	}
	s.offered += uint64(count)
	s.offers = append(s.offers, offer{lastSeq: s.offered, at: due})
	return true
}

func (m *meter) delivered(member int, d engine.Delivery) {
	m.recovered.Note(d)
	if d.Count == 0 {
		return
	}
	m.mutex.Lock()
	defer m.mutex.Unlock()
	s := &m.streams[d.Source]
	s.delivered[member] = d.FirstSeq + uint64(d.Count) - 1
	everywhere := slices.Min(s.delivered)
	if everywhere == s.completed {
		return
	}
	m.tally.instances++
	for now := time.Now(); s.completed < everywhere; {
		first := s.offers[0]
		upTo := min(first.lastSeq, everywhere)
		m.tally.latencies.add(now.Sub(first.at), upTo-s.completed)
		if s.completed = upTo; upTo == first.lastSeq {
			s.offers = s.offers[1:]
		}
	}
	if m.lapped != nil && m.finished.Add(int(d.Source)) && m.finished.Count() == len(m.streams) {
		close(m.lapped)
	}
	m.once.Do(func() { close(m.flowing) })
	select {
	case s.room <- struct{}{}:
	default:
	}
}

// lap is closed once every source has got one more instance to every member.
func (m *meter) lap() <-chan struct{} {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	m.lapped, m.finished = make(chan struct{}), bitset.New(len(m.streams))
	return m.lapped
}

// take returns what was counted since the last call.
func (m *meter) take() tally {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	taken := m.tally
	m.tally = tally{}
	return taken
}

// histogram counts durations in buckets that are 1% apart.
type histogram struct {
	buckets [3200]uint64
	count   uint64
}

const bucketsPerE = 100

func (h *histogram) add(d time.Duration, count uint64) {
	bucket := int(math.Round(bucketsPerE * math.Log(float64(max(d, 1)))))
	h.buckets[min(bucket, len(h.buckets)-1)] += count
	h.count += count
}

func (h *histogram) quantile(share float64) time.Duration {
	rank, bucket := uint64(math.Ceil(share*float64(h.count))), 0
	for seen := h.buckets[0]; seen < rank; seen += h.buckets[bucket] {
		bucket++
	}
	return time.Duration(math.Exp(float64(bucket) / bucketsPerE))
}
