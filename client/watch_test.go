package client_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/client"
	"github.com/witnesscast/witnesscast/wcasttest"
)

const short = 400 * time.Millisecond

// fill has each member send ten messages, every other one with the topic "odd".
func (f *fixture) fill() {
	for seq := 1; seq <= 10; seq++ {
		for _, node := range f.Nodes() {
			topic := []string{"", "odd"}[seq%2]
			must(node.Submit(f.t.Context(), witnesscast.Message{Topic: topic, Data: fmt.Appendf(nil, "%s/%d", node.Name(), seq)}))
		}
	}
	for _, node := range f.Nodes() {
		for node.Cursor() < 40 {
			time.Sleep(time.Millisecond)
		}
	}
}

// wantAll reads what fill has sent.
func wantAll(t *testing.T, c *client.Client, topic *string) {
	t.Helper()
	step, left, next := uint64(1), 40, map[string]uint64{}
	if topic != nil {
		step, left = 2, 20
	}
	for d, err := range c.Watch(client.WatchOptions{Topic: topic}).Deliveries(t.Context()) {
		if err != nil || d.Seq != next[d.Source]+1 || string(d.Data) != d.String() {
			t.Fatalf("after %v: got %v %q, %v", next, d.ID, d.Data, err)
		}
		next[d.Source] += step
		if left--; left == 0 {
			return
		}
	}
}

func firstError(ctx context.Context, w *client.Watch) (yielded int, _ error) {
	for _, err := range w.Deliveries(ctx) {
		if err != nil {
			return yielded, err
		}
		yielded++
	}
	return yielded, nil
}

func TestWatch(t *testing.T) {
	t.Parallel()
	f := newFixture(t, wcasttest.Options{})
	f.fill()
	confirming := client.Config{ClusterFile: f.clusterFile(), Silence: short, Patience: -1}
	forge := func(_ context.Context, r *api.WatchResponse) {
		for _, d := range r.Deliveries {
			d.Data = []byte("forged")
		}
	}
	omit := func(_ context.Context, r *api.WatchResponse) {
		r.Deliveries = slices.DeleteFunc(r.Deliveries, func(d *api.Delivery) bool { return d.Seq == 3 })
	}

	t.Run("leaves a member that falls silent, or leaves a gap", func(t *testing.T) {
		cut := false
		silent := f.liar(0, func(ctx context.Context, r *api.WatchResponse) {
			if cut {
				<-ctx.Done()
			}
			cut, r.Deliveries = len(r.Deliveries) > 0, r.Deliveries[:len(r.Deliveries)/2]
		})
		wantAll(t, f.dial(client.Config{Silence: short}, silent, f.liar(1, omit), f.endpoints[2]), nil)
	})
	t.Run("confirms, past a member that forges, omits or withholds", func(t *testing.T) {
		withhold := func(_ context.Context, r *api.WatchResponse) { r.Deliveries, r.Position = nil, "" }
		for _, lie := range []func(context.Context, *api.WatchResponse){forge, omit, withhold} {
			wantAll(t, f.dial(confirming, f.liar(0, lie), f.endpoints[1], f.endpoints[2]), new("odd"))
		}
		wantAll(t, f.dial(confirming, f.liar(0, forge), f.endpoints[1], f.endpoints[2]), nil)
	})
	t.Run("counts one member at two addresses once", func(t *testing.T) {
		cfg := client.Config{ClusterFile: f.clusterFile()}
		c := f.dial(cfg, f.endpoints[0], f.front(0, nil))
		yielded, err := firstError(t.Context(), c.Watch(client.WatchOptions{NoFollow: true}))
		if _, got := c.Get(t.Context(), client.ID{Source: "m0", Seq: 1}); yielded > 0 || !errors.Is(err, client.ErrUnconfirmed) || !errors.Is(got, client.ErrUnconfirmed) {
			t.Errorf("yielded %d, and then %v; Get gives %v", yielded, err, got)
		}
		if yielded, err := firstError(t.Context(), f.dial(cfg, f.endpoints...).Watch(client.WatchOptions{NoFollow: true})); yielded != 40 || err != nil {
			t.Errorf("four members yield %d, and then %v", yielded, err)
		}
	})
	t.Run("gets past a forged message", func(t *testing.T) {
		get := func(_ context.Context, r *api.GetRequest) (*api.GetResponse, error) {
			return &api.GetResponse{Delivery: &api.Delivery{Source: r.Source, Seq: r.Seq, Data: []byte("forged")}}, nil
		}
		forger := f.front(0, map[string]http.Handler{api.NodeServiceGetProcedure: connect.NewUnaryHandlerSimple(api.NodeServiceGetProcedure, get)})
		c := f.dial(client.Config{ClusterFile: f.clusterFile()}, forger, f.endpoints[1], f.endpoints[2])
		if d, err := c.Get(t.Context(), client.ID{Source: "m3", Seq: 4}); err != nil || string(d.Data) != "m3/4" {
			t.Errorf("got %q, %v", d.Data, err)
		}
		if _, err := f.dial(client.Config{}, f.endpoints...).Get(t.Context(), client.ID{Source: "m3", Seq: 11}); !errors.Is(err, client.ErrNotFound) {
			t.Errorf("a message that was never sent gives %v", err)
		}
	})
	t.Run("refuses the position of another cluster", func(t *testing.T) {
		foreign := client.WatchOptions{After: "wcp1,0102000000000000,5da83042"}
		if _, err := firstError(t.Context(), f.dial(client.Config{}, f.endpoints...).Watch(foreign)); !errors.Is(err, client.ErrBadPosition) || !strings.Contains(err.Error(), "of the cluster") {
			t.Errorf("got %v", err)
		}
	})
}

func TestPrunedIsNeverSkippedInSilence(t *testing.T) {
	t.Parallel()
	f, ctx := newFixture(t, wcasttest.Options{RetainBytes: 256 << 10}), t.Context()
	var last witnesscast.ID
	for slices.ContainsFunc(f.Nodes(), func(n *witnesscast.Node) bool { return n.Oldest() == 0 }) {
		last = must(f.Node(0).Broadcast(ctx, witnesscast.Message{Data: make([]byte, 16<<10)}))
	}
	for _, cfg := range []client.Config{{}, {ClusterFile: f.clusterFile()}} {
		c, first := f.dial(cfg, f.endpoints...), client.ID{Source: "m0", Seq: 1}
		_, ofWatch := firstError(ctx, c.Watch(client.WatchOptions{}))
		_, ofGet := c.Get(ctx, first)
		_, ofReceipt := c.Receipt(ctx, first)
		for _, err := range []error{ofWatch, ofGet, ofReceipt} {
			if !errors.Is(err, client.ErrPruned) {
				t.Errorf("got %v", err)
			}
		}
		watch := c.Watch(client.WatchOptions{FromOldest: true, NoFollow: true})
		if yielded, err := firstError(ctx, watch); err != nil || yielded >= int(last.Seq) || !strings.Contains(string(watch.Position()), fmt.Sprintf(",m0:%d,", last.Seq)) {
			t.Errorf("from the oldest: %d of %d, up to %s, and %v", yielded, last.Seq, watch.Position(), err)
		}
	}
}

func TestClientBringsNoStore(t *testing.T) {
	t.Parallel()
	packages := string(must(exec.Command("go", "list", "-deps", ".").Output()))
	if !strings.Contains(packages, "connectrpc") || strings.Contains(packages, "pebble") || strings.Contains(packages, "host/node") {
		t.Errorf("the client imports:\n%s", packages)
	}
}
