package bench

import (
	"context"
	"crypto/rand"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/witnesscast/witnesscast/internal/host/localnet"
)

// burst is how many messages share one reading of the clock.
const burst = 64

// startLoad offers messages until ctx ends.
func startLoad(ctx context.Context, group *errgroup.Group, cfg Config, net *localnet.Net, meter *meter) {
	senders := make([]*sender, cfg.Sources)
	noise := make([]byte, cfg.Size+1<<20)
	rand.Read(noise)
	for source := range senders {
		senders[source] = &sender{net: net, meter: meter, source: source, noise: noise, size: cfg.Size}
	}
	if cfg.Rate > 0 {
		group.Go(func() error { return offerAtRate(ctx, senders, cfg.Rate) })
		return
	}
	for _, s := range senders {
		group.Go(func() error {
			for {
				if err := s.send(ctx, min(burst, meter.credit), time.Time{}); err != nil {
					return err
				}
			}
		})
	}
}

// offerAtRate deals messages to the sources in turn, on a fixed schedule. Their
// latency counts from that schedule, so a stall cannot hide its own cost.
func offerAtRate(ctx context.Context, senders []*sender, rate float64) error {
	start := time.Now()
	// A turn is about a millisecond's worth of one source's messages.
	each := max(1, min(int(rate/1000)/len(senders), senders[0].meter.credit))
	for turn := 0; ; turn++ {
		due := start.Add(time.Duration(float64(turn*each) / rate * float64(time.Second)))
		if wait := time.Until(due); wait > 0 {
			if err := sleep(ctx, wait); err != nil {
				return err
			}
		}
		if err := senders[turn%len(senders)].send(ctx, each, due); err != nil {
			return err
		}
	}
}

// sender broadcasts from one source. Its messages are slices of random bytes, so
// nothing can compress them.
type sender struct {
	net          *localnet.Net
	meter        *meter
	source       int
	noise        []byte
	size, offset int
}

// send submits count messages, timed from due or else from when there is credit.
func (s *sender) send(ctx context.Context, count int, due time.Time) error {
	if err := s.meter.offer(ctx, s.source, count, due); err != nil {
		return err
	}
	for range count {
		s.offset = (s.offset + s.size + 1) % (len(s.noise) - s.size)
		if _, err := s.net.Node(s.source).Submit(ctx, "", s.noise[s.offset:s.offset+s.size], ""); err != nil {
			return err
		}
	}
	return nil
}
