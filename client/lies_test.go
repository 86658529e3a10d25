package client_test

import (
	"context"
	"errors"
	"math"
	"net/http"
	"slices"
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/client"
	"github.com/witnesscast/witnesscast/internal/core/position"
	"github.com/witnesscast/witnesscast/wcasttest"
)

// idler answers every watch with heartbeats alone, which say that m0's log starts after seq.
func (f *fixture) idler(seq uint64) client.Endpoint {
	start := new(position.Position)
	start.Pass("m0", seq)
	must(0, start.Bind([32]byte(must(f.connect(0).Status(f.t.Context(), &api.StatusRequest{})).ClusterId)))
	watch := func(_ context.Context, request *api.WatchRequest, out *connect.ServerStream[api.WatchResponse]) error {
		for out.Send(&api.WatchResponse{Position: start.String()}) == nil && !request.NoFollow {
			time.Sleep(short / 8)
		}
		return nil
	}
	return f.front(0, map[string]http.Handler{api.NodeServiceWatchProcedure: connect.NewServerStreamHandlerSimple(api.NodeServiceWatchProcedure, watch)})
}

func TestOneMemberCannotMisleadAWatchThatConfirms(t *testing.T) {
	t.Parallel()
	f := newFixture(t, wcasttest.Options{RetainBytes: 256 << 10})
	for slices.ContainsFunc(f.Nodes(), func(n *witnesscast.Node) bool { return n.Oldest() == 0 }) {
		must(f.Node(0).Broadcast(t.Context(), witnesscast.Message{Data: make([]byte, 16<<10)}))
	}
	last := must(f.Node(0).Broadcast(t.Context(), witnesscast.Message{}))
	next := func(t *testing.T, patience time.Duration, options client.WatchOptions, endpoints ...client.Endpoint) error {
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
		defer cancel()
		c := f.dial(client.Config{ClusterFile: f.clusterFile(), Silence: short, Patience: patience}, endpoints...)
		for d, err := range c.Watch(options).Deliveries(ctx) {
			if err != nil || d.Seq == last.Seq {
				return err
			}
		}
		return errors.New("it ended before the last message")
	}

	for name, seq := range map[string]uint64{"by a late start": math.MaxInt64, "by an early start": 0} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if err := next(t, -1, client.WatchOptions{FromOldest: true}, f.idler(seq), f.endpoints[1], f.endpoints[2]); err != nil {
				t.Error(err)
			}
		})
	}
	t.Run("by hiding that its position is pruned", func(t *testing.T) {
		t.Parallel()
		if err := next(t, -1, client.WatchOptions{}, f.idler(0), f.endpoints[1], f.endpoints[2]); !errors.Is(err, client.ErrPruned) {
			t.Errorf("got %v", err)
		}
	})
	t.Run("by hiding that the others are away", func(t *testing.T) {
		t.Parallel()
		if err := next(t, short, client.WatchOptions{}, f.idler(0), nobody(t), f.front(1, map[string]http.Handler{api.NodeServiceStatusProcedure: http.NotFoundHandler()})); err == nil || errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
	})
}
