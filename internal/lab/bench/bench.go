// Package bench measures a cluster of real nodes in one process.
package bench

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/core/engine"
	"github.com/witnesscast/witnesscast/internal/host/localnet"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

const (
	// loadBytes is how much is on its way at once, counting each member's copy:
	// enough to fill the batches, and little enough to keep the queues short.
	loadBytes = 512 << 20
	// Each source's part of that stays within these. The upper one is within a
	// link's queue, because the floor cannot resend.
	minSourceBytes, maxSourceBytes = 8 << 10, 4 << 20
	// waitLimit bounds the wait for links, and for a delivery.
	waitLimit = 5 * time.Minute
)

// Config describes a run.
type Config struct {
	Dir      string // for the stores
	Members  int
	Params   cluster.Params
	Baseline *node.Baseline
	Coding   engine.Coding
	Size     int
	Duration time.Duration
	// Batch is the most messages in an instance, or 0 for as many as fit.
	Batch   int
	Sources int
	// Rate is the messages a second that all sources offer, or 0 for all they can.
	Rate float64
}

// Result is what a run measured. A message counts once every member has it.
type Result struct {
	MessagesPerSecond float64
	P50, P99          time.Duration
	// BytesPerMessage is what all members sent, together, for one message.
	BytesPerMessage float64
	// MicrosecondsPerMessage is the processor time of all members, and of the load.
	MicrosecondsPerMessage float64
	MessagesPerInstance    float64
	Recovered              uint64
}

// Run starts a cluster, warms it up, measures it and stops it.
func Run(ctx context.Context, cfg Config) (_ Result, err error) {
	defer localnet.AddThreads(cfg.Members)()
	meter := newMeter(cfg.Members, cfg.Sources, cfg.credit())
	net, err := localnet.New(localnet.Options{
		Dir: cfg.Dir, Members: cfg.Members, Params: cfg.Params,
		Configure: func(member int, options *node.Options) {
			options.Baseline, options.BatchLimit, options.Coding = cfg.Baseline, cfg.Batch, cfg.Coding
			options.OnDeliver = func(d engine.Delivery) { meter.delivered(member, d) }
		},
	})
	if err != nil {
		return Result{}, err
	}
	defer func() { err = errors.Join(err, net.Close()) }()
	if err := net.StartAllUntil(ctx); err != nil {
		return Result{}, err
	}
	starting, cancel := context.WithTimeout(ctx, waitLimit)
	defer cancel()
	if err := net.AwaitReady(starting); err != nil {
		return Result{}, err
	}
	meter.recovered.Reset()
	return loadAndMeasure(ctx, cfg, net, meter)
}

// credit is how many messages one source keeps on their way.
func (cfg Config) credit() int {
	bytes := min(max(loadBytes/cfg.Members/cfg.Sources, minSourceBytes), maxSourceBytes)
	if cfg.Rate > 0 {
		bytes = maxSourceBytes // the schedule sets the load, and a source that waits holds up all
	}
	credit := bytes / max(cfg.Size, 32)
	if cfg.Batch > 0 {
		credit = min(credit, 2*cfg.Params.Window*cfg.Batch)
	}
	return max(credit, 1)
}

// warmUp is longer on a schedule, where the backlog of a cold start has to drain.
func (cfg Config) warmUp() time.Duration {
	if cfg.Rate > 0 {
		return min(cfg.Duration/2, 5*time.Second)
	}
	return min(cfg.Duration/4, time.Second)
}

func loadAndMeasure(ctx context.Context, cfg Config, net *localnet.Net, meter *meter) (result Result, _ error) {
	measured := errors.New("the time is up")
	group, ctx := errgroup.WithContext(ctx)
	startLoad(ctx, group, cfg, net, meter)
	group.Go(func() (err error) {
		if result, err = measure(ctx, cfg, net, meter); err != nil {
			return err
		}
		return measured
	})
	if err := group.Wait(); !errors.Is(err, measured) {
		return Result{}, err
	}
	return result, nil
}

func measure(ctx context.Context, cfg Config, net *localnet.Net, meter *meter) (Result, error) {
	if err := await(ctx, meter.flowing); err != nil {
		return Result{}, err
	}
	if err := runFor(ctx, cfg, meter, cfg.warmUp()); err != nil {
		return Result{}, err
	}
	bytesBefore, usedBefore, start := net.BytesSent(), processorTime(), time.Now()
	meter.take()
	if err := runFor(ctx, cfg, meter, cfg.Duration); err != nil {
		return Result{}, err
	}
	tally, elapsed, used := meter.take(), time.Since(start), processorTime()-usedBefore
	bytes, messages := net.BytesSent()-bytesBefore, float64(tally.latencies.count)
	for _, member := range net.Running() {
		if err := net.Node(member).Err(); err != nil {
			return Result{}, err
		}
	}
	if messages == 0 {
		return Result{}, fmt.Errorf("no message reached every member in %v; measure for longer", cfg.Duration)
	}
	return Result{
		MessagesPerSecond: messages / elapsed.Seconds(),
		P50:               tally.latencies.quantile(0.5), P99: tally.latencies.quantile(0.99),
		BytesPerMessage:        float64(bytes) / messages,
		MicrosecondsPerMessage: 1e6 * used.Seconds() / messages,
		MessagesPerInstance:    messages / float64(tally.instances),
		Recovered:              meter.recovered.Count(),
	}, nil
}

// runFor lets the load run for a time, and at full load on to the end of a lap. A
// large cluster delivers in waves that are seconds apart, and a measurement that
// began or ended between two would be off by a whole one.
func runFor(ctx context.Context, cfg Config, meter *meter, duration time.Duration) error {
	if err := sleep(ctx, duration); err != nil || cfg.Rate > 0 {
		return err
	}
	return await(ctx, meter.lap())
}

func await(ctx context.Context, deliveries <-chan struct{}) error {
	select {
	case <-deliveries:
		return nil
	case <-time.After(waitLimit):
		return fmt.Errorf("messages did not reach every member within %v", waitLimit)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func sleep(ctx context.Context, duration time.Duration) error {
	select {
	case <-time.After(duration):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
