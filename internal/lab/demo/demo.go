// Package demo tells two stories on a cluster of real nodes in one process: lines of
// text reach every member, and a double spend fails.
package demo

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/cluster"
	"github.com/witnesscast/witnesscast/internal/host/localnet"
	"github.com/witnesscast/witnesscast/internal/host/node"
)

const (
	// roundBytes is how much input is on its way at once. Every member holds a
	// copy, so it sets the demo's memory, whatever the size of the input.
	roundBytes = 2 << 20
	// lineOverhead is what a line counts toward that, beside its own bytes.
	lineOverhead = 8
	// stallLimit is how long the demo waits for a member that makes no progress.
	stallLimit = 3 * time.Minute
)

// Config describes a run.
type Config struct {
	Dir     string // for the stores
	Members int
	Params  cluster.Params
	// Crash is how many members are stopped before the first line.
	Crash int
	Lines iter.Seq2[[]byte, error]
	// Progress hears how many lines every member has delivered.
	Progress func(lines uint64)
	// Export, if set, is given each running member's whole log.
	Export func(c *cluster.Cluster, member int, log iter.Seq[node.Delivery]) error
}

// Result is what a run found.
type Result struct {
	Cluster *cluster.Cluster
	Running int
	Sent    uint64
	Elapsed time.Duration
	// Differing lists the members whose logs are not exactly what was sent.
	Differing []int
	Recovered uint64
	Traffic   Traffic
}

// Run starts a cluster, deals it the lines, compares the logs and stops it.
func Run(ctx context.Context, cfg Config) (_ Result, err error) {
	defer localnet.AddThreads(cfg.Members)()
	observer := newObserver(cfg.Members - cfg.Crash)
	net, err := localnet.New(localnet.Options{Dir: cfg.Dir, Members: cfg.Members, Params: cfg.Params, Configure: observer.attach})
	if err != nil {
		return Result{}, err
	}
	defer func() { err = errors.Join(err, net.Close()) }()
	if err := start(ctx, net, cfg.Crash); err != nil {
		return Result{}, err
	}

	observer.recovered.Reset()
	result := Result{Cluster: net.Cluster, Running: len(net.Running())}
	sent, bytesBefore, began := newFingerprint(cfg.Members), net.BytesSent(), time.Now()
	if err := deal(ctx, cfg, net, sent); err != nil {
		return Result{}, err
	}
	result.Sent, result.Elapsed = sent.total, time.Since(began)
	result.Traffic, result.Recovered = observer.traffic(net.BytesSent()-bytesBefore), observer.recovered.Count()
	result.Differing, err = compareLogs(ctx, cfg, net, sent)
	return result, err
}

func start(ctx context.Context, net *localnet.Net, crash int) error {
	if err := net.StartAllUntil(ctx); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, stallLimit)
	defer cancel()
	if err := net.AwaitReady(ctx); err != nil {
		return err
	}
	for member := net.Cluster.Size() - crash; member < net.Cluster.Size(); member++ {
		if err := net.Stop(member); err != nil {
			return err
		}
	}
	return nil
}

// deal gives the lines to the running members in turn.
func deal(ctx context.Context, cfg Config, net *localnet.Net, sent *fingerprint) error {
	running, inRound := net.Running(), 0
	for line, err := range cfg.Lines {
		if err != nil {
			return err
		}
		source := running[sent.total%uint64(len(running))]
		if _, err := net.Node(source).Submit(ctx, "", line, ""); err != nil {
			return err
		}
		sent.add(source, sent.counts[source]+1, line)
		if inRound += len(line) + lineOverhead; inRound >= roundBytes {
			if err := awaitAll(ctx, net, sent.total); err != nil {
				return err
			}
			cfg.Progress(sent.total)
			inRound = 0
		}
	}
	return awaitAll(ctx, net, sent.total)
}

func awaitAll(ctx context.Context, net *localnet.Net, total uint64) error {
	for _, member := range net.Running() {
		n, moved := net.Node(member), time.Now()
		for cursor := n.Cursor(); cursor < total; {
			select {
			case <-time.After(time.Millisecond):
			case <-n.Done():
				return n.Err()
			case <-ctx.Done():
				return ctx.Err()
			}
			if now := n.Cursor(); now != cursor {
				cursor, moved = now, time.Now()
			} else if time.Since(moved) > stallLimit {
				return fmt.Errorf("%s has been stuck at %d of %d messages for %v", net.Cluster.Members[member].Name, cursor, total, stallLimit)
			}
		}
	}
	return nil
}
