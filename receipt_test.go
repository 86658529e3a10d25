package witnesscast_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/wcasttest"
)

func orFail[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type object = map[string]any

func edited(file []byte, edit func(object)) []byte {
	var receipt object
	orFail(0, json.Unmarshal(file, &receipt))
	edit(receipt)
	return orFail(json.Marshal(receipt))
}

func wantRefused(t *testing.T, c *witnesscast.Cluster, file []byte, phrase string) {
	t.Helper()
	if id, _, err := c.VerifyReceipt(file); err == nil || !strings.Contains(err.Error(), phrase) {
		t.Errorf("got %v, %v, want a refusal with %q", id, err, phrase)
	}
}

func TestReceipts(t *testing.T) {
	c, ctx := wcasttest.New(t, wcasttest.Options{}), t.Context()
	first := c.Node(0).Cluster()
	id := orFail(c.Node(0).Broadcast(ctx, witnesscast.Message{Topic: "orders", Data: []byte("3 crates")}))
	wantProof := func(cluster *witnesscast.Cluster, file []byte) {
		t.Helper()
		if got, m, err := cluster.VerifyReceipt(file); err != nil || got != id || m.Topic != "orders" || string(m.Data) != "3 crates" {
			t.Fatalf("got %v, %v, %v", got, m, err)
		}
	}
	old := orFail(c.Node(0).Receipt(ctx, id))
	wantProof(first, old)
	if _, err := c.Node(0).Receipt(ctx, witnesscast.ID{Source: "m0", Seq: 2}); !errors.Is(err, witnesscast.ErrNotFound) {
		t.Errorf("a message that was never sent gives %v", err)
	}

	message := func(key string, value any) []byte {
		return edited(old, func(r object) { r["message"].(object)[key] = value })
	}
	for key, value := range (object{"source": "m1", "seq": 2, "topic": "order", "data": "AA=="}) {
		wantRefused(t, first, message(key, value), "altered or forged")
	}
	wantRefused(t, first, message("Data", "AA=="), "comes twice")
	wantRefused(t, first, bytes.Replace(old, []byte(`"seq"`), []byte(`"seq": 7, "seq"`), 1), "comes twice")
	wantRefused(t, first, edited(old, func(r object) { r["signatures"] = r["signatures"].([]any)[:1] }), "1 of the 2")
	wantRefused(t, first, edited(old, func(r object) { r["signatures"].([]any)[1] = r["signatures"].([]any)[0] }), "twice")
	wantRefused(t, first, edited(old, func(r object) { r["version"] = 2 }), "version 2")
	wantRefused(t, first, edited(old, func(r object) { r["payment"] = object{} }), "one message or one payment")
	wantRefused(t, first, old[:len(old)/2], "JSON")

	// A change that keeps the signers' keys leaves a receipt good, and one that does not, does not.
	added := c.Add()
	wantProof(c.Node(0).Cluster(), old)
	c.Rekey(0)
	last := c.Node(added).Cluster()
	if _, _, err := last.VerifyReceipt(old); !errors.Is(err, witnesscast.ErrReceiptOutdated) {
		t.Errorf("a retired key gives %v", err)
	}
	orFail(0, c.Node(0).AwaitReady(ctx))
	renewed := orFail(c.Node(0).Receipt(ctx, id))
	for epoch := range last.Epoch() + 1 {
		wantProof(c.Node(1).ClusterAt(epoch), renewed)
	}
	certificates := func(edit func([]any) []any) []byte {
		return edited(renewed, func(r object) { r["certificates"] = edit(r["certificates"].([]any)) })
	}
	wantRefused(t, first, certificates(func([]any) []any { return nil }), "does not fit")
	wantRefused(t, first, certificates(func(all []any) []any { return all[1:] }), "do not reach back")
	for _, key := range []string{"state", "cut", "commits"} {
		wantRefused(t, first, certificates(func(all []any) []any {
			all[0].(object)[key] = all[1].(object)[key]
			return all
		}), "is false")
	}

	for _, i := range []int{1, 2, 3, added} {
		c.Stop(i)
	}
	soon, cancel := context.WithTimeout(ctx, 50*time.Millisecond)
	defer cancel()
	if _, err := c.Node(0).Receipt(soon, id); !errors.Is(err, witnesscast.ErrNotReady) || !strings.Contains(err.Error(), "1 of the 2") {
		t.Errorf("a lone member gives %v", err)
	}
}

func TestReaderMovesBetweenMembers(t *testing.T) {
	const each = 600
	c, ctx := wcasttest.New(t, wcasttest.Options{}), t.Context()
	want := map[string][]uint64{}
	var pending []*witnesscast.Pending
	for i := range each {
		for _, n := range c.Nodes() {
			topic := fmt.Sprint(i % 3)
			pending = append(pending, orFail(n.Submit(ctx, witnesscast.Message{Topic: topic})))
			if topic != "0" {
				want[n.Name()] = append(want[n.Name()], uint64(i+1))
			}
		}
		if i%50 == 0 {
			orFail(pending[len(pending)-1].Wait(ctx))
		}
	}
	var at witnesscast.Position
	got := map[string][]uint64{}
	for count, turn := 0, 0; count < 4*len(want["m0"]); turn++ {
		reader := c.Node(turn%4).Read(at, "1", "2")
		for d, err := range reader.Deliveries(ctx) {
			got[d.Source] = append(got[d.Source], orFail(d.Seq, err))
			if count++; count%37 == 0 || count == 4*len(want["m0"]) {
				break
			}
		}
		at = reader.Position()
	}
	for source := range want {
		if !slices.Equal(got[source], want[source]) {
			t.Errorf("of %s: got %v", source, got[source])
		}
	}

	n := c.Node(1)
	reader := n.Read("")
	for d, err := range reader.Deliveries(ctx) {
		if at := orFail(n.PositionAt(orFail(d.Cursor, err))); at != reader.Position() {
			t.Fatalf("cursor %d is at %s, and its reader at %s", d.Cursor, at, reader.Position())
		}
		if d.Cursor == each {
			break
		}
	}
	for _, err := range wcasttest.New(t, wcasttest.Options{Members: 1}).Node(0).Read(at).Deliveries(ctx) {
		if !errors.Is(err, witnesscast.ErrBadPosition) {
			t.Fatalf("another cluster gives %v", err)
		}
	}
}
