package server

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/wcasttest"
)

func pruningNode(t *testing.T) *fixture {
	return serve(t, wcasttest.New(t, wcasttest.Options{Members: 1, RetainBytes: 64 << 10}).Node(0))
}

func (f *fixture) sendUntilPruned(cursor witnesscast.Cursor) {
	for f.node.Oldest() <= cursor {
		must(f.node.Broadcast(f.ctx, witnesscast.Message{Data: make([]byte, 4<<10)}))
	}
}

func TestAPrunedPlaceHasItsOwnError(t *testing.T) {
	t.Parallel()
	f := pruningNode(t)
	f.sendUntilPruned(2)
	_, errGet := f.Get(f.ctx, &api.GetRequest{Source: "m0", Seq: 1})
	stream := must(f.Watch(f.ctx, &api.WatchRequest{}))
	defer stream.Close()
	stream.Receive()
	for _, err := range []error{errGet, stream.Err()} {
		failure, _ := errors.AsType[*connect.Error](err)
		if connect.CodeOf(err) != connect.CodeOutOfRange || failure.Meta().Get(prunedHeader) == "" || !strings.Contains(err.Error(), "pruned") {
			t.Errorf("got %v", err)
		}
	}
	if status, body := f.plain("GET", watchPath+"?after=1", ""); status != http.StatusBadRequest || !strings.Contains(body, "pruned") {
		t.Errorf("a pruned cursor gives %d: %s", status, body)
	}
	if status, body := f.plain("GET", watchPath+"?no_follow", ""); status != http.StatusOK || strings.HasPrefix(body, `{"cursor":1,`) || body == "" {
		t.Errorf("no cursor gives %d: %.80s", status, body)
	}
	if _, body := f.plain("GET", "/metrics", ""); !strings.Contains(body, "witnesscast_kept_bytes") || strings.Contains(body, "pruned_messages_total 0\n") {
		t.Error("the metrics show no pruning")
	}
}

// The watcher is slow, by more and more, while the pruning runs on.
func TestAWatcherAtTheEdgeGetsEveryMessageOrTheError(t *testing.T) {
	t.Parallel()
	f := pruningNode(t)
	f.sendUntilPruned(0)
	service := &nodeService{node: f.node, open: f.ctx, readiness: &readiness{node: f.node}}
	for lag := range 4 {
		var next uint64
		err := service.watch(f.ctx, &api.WatchRequest{FromOldest: true, NoFollow: true, Partial: true}, func(response *api.WatchResponse) error {
			for _, d := range response.Deliveries {
				if next != 0 && d.Cursor != next {
					return fmt.Errorf("got %d in place of %d", d.Cursor, next)
				}
				next = d.Cursor + 1
			}
			if next == 0 && lag > 0 {
				lag--
				f.sendUntilPruned(witnesscast.Cursor(response.Cursor))
			}
			return nil
		})
		if err != nil || next == 0 {
			t.Fatalf("from the oldest, the watch ends at %d with %v", next, err)
		}
	}
	start := f.node.Oldest()
	err := service.watch(f.ctx, &api.WatchRequest{After: uint64(start), NoFollow: true, Partial: true}, func(response *api.WatchResponse) error {
		f.sendUntilPruned(start)
		return nil
	})
	if !errors.Is(err, witnesscast.ErrPruned) {
		t.Errorf("a watcher that is overtaken gets %v", err)
	}
}
