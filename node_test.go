package witnesscast_test

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/wcasttest"
)

func patiently(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func firstDeliveries(t *testing.T, node *witnesscast.Node, after witnesscast.Cursor, count int) (all []witnesscast.Delivery) {
	t.Helper()
	for d, err := range node.Deliveries(patiently(t), after) {
		if err != nil {
			t.Fatalf("%s, after %d deliveries: %v", node.Name(), len(all), err)
		}
		if all = append(all, d); len(all) == count {
			break
		}
	}
	return all
}

func TestPayloadsArriveUnchanged(t *testing.T) {
	everyByte := make([]byte, 256)
	for i := range everyByte {
		everyByte[i] = byte(i)
	}
	for _, options := range []wcasttest.Options{{Members: 1}, {Members: 2}, {Members: 3, Protocol: "wbb"}, {Protocol: "wbb"}} {
		cluster, ctx := wcasttest.New(t, options), patiently(t)
		source := cluster.Node(0)
		payloads := [][]byte{nil, {}, everyByte, bytes.Repeat([]byte{7}, source.Cluster().MaxMessageBytes()), []byte("last")}
		for _, data := range payloads {
			if _, err := source.Submit(ctx, witnesscast.Message{Topic: "tópico\n", Data: data}); err != nil {
				t.Fatal(err)
			}
		}
		for _, node := range cluster.Nodes() {
			for i, d := range firstDeliveries(t, node, 0, len(payloads)) {
				got, err := node.Get(d.ID)
				if d.ID != (witnesscast.ID{Source: "m0", Seq: uint64(i + 1)}) || d.Topic != "tópico\n" || !bytes.Equal(d.Data, payloads[i]) ||
					err != nil || got.Cursor != d.Cursor || !bytes.Equal(got.Data, d.Data) {
					t.Errorf("%+v: %s has %v wrong: %v", options, node.Name(), d.ID, err)
				}
			}
			if resumed := firstDeliveries(t, node, 1, 1)[0]; resumed.Seq != 2 {
				t.Errorf("after cursor 1 came %v", resumed.ID)
			}
		}
	}
}

func TestRefusedMessageTakesNoSeq(t *testing.T) {
	node, ctx := wcasttest.New(t, wcasttest.Options{Members: 1}).Node(0), patiently(t)
	if _, err := node.Broadcast(ctx, witnesscast.Message{Key: "used"}); err != nil {
		t.Fatal(err)
	}
	for i, refusal := range []struct {
		message witnesscast.Message
		want    error
	}{
		{witnesscast.Message{Data: make([]byte, 1<<20+1)}, witnesscast.ErrTooLarge},
		{witnesscast.Message{Topic: strings.Repeat("t", 256)}, witnesscast.ErrInvalid},
		{witnesscast.Message{Topic: "\xff"}, witnesscast.ErrInvalid},
		{witnesscast.Message{Key: strings.Repeat("k", 1025)}, witnesscast.ErrInvalid},
		{witnesscast.Message{Key: "used", Topic: "other"}, witnesscast.ErrKeyReused},
	} {
		if _, err := node.Broadcast(ctx, refusal.message); !errors.Is(err, refusal.want) {
			t.Errorf("message %d: got %v, want %v", i, err, refusal.want)
		}
	}
	if id, err := node.Broadcast(ctx, witnesscast.Message{}); err != nil || id.Seq != 2 {
		t.Errorf("the next message is %v: %v", id, err)
	}
	for _, id := range []witnesscast.ID{{Source: "m0", Seq: 0}, {Source: "m0", Seq: 3}, {Source: "nobody", Seq: 1}} {
		if _, err := node.Get(id); !errors.Is(err, witnesscast.ErrNotFound) {
			t.Errorf("Get(%v): %v", id, err)
		}
	}
	for _, err := range node.Deliveries(ctx, 3) {
		if !errors.Is(err, witnesscast.ErrBadCursor) {
			t.Errorf("a cursor past the end: %v", err)
		}
	}
}

func TestCloseEndsEveryCallAndGoroutine(t *testing.T) {
	before := goleak.IgnoreCurrent()
	t.Cleanup(func() { goleak.VerifyNone(t, before) })
	cluster, ctx := wcasttest.New(t, wcasttest.Options{}), patiently(t)
	node := cluster.Node(0)
	cluster.Stop(2)
	cluster.Stop(3)
	stuck, err := node.Submit(ctx, witnesscast.Message{Key: "kept"})
	if status := node.Status(); err != nil || status.Delivered != 0 {
		t.Fatalf("%v; %+v", err, status)
	}
	cluster.Stop(0)
	_, waitErr := stuck.Wait(ctx)
	_, sendErr := node.Broadcast(ctx, witnesscast.Message{})
	_, getErr := node.Get(witnesscast.ID{Source: "m0", Seq: 1})
	errs := []error{waitErr, sendErr, getErr}
	for _, err := range node.Deliveries(ctx, 0) {
		errs = append(errs, err)
	}
	for i, err := range errs {
		if !errors.Is(err, witnesscast.ErrClosed) || node.Err() != nil || len(errs) != 4 {
			t.Errorf("call %d: %v", i, err)
		}
	}
	cluster.Start(2)
	if id, err := cluster.Start(0).Broadcast(ctx, witnesscast.Message{Key: "kept"}); err != nil || id.Seq != 1 {
		t.Errorf("the retry gave %v: %v", id, err)
	}
}

func TestReceiptIsGoodForOneMemberPurposeAndCluster(t *testing.T) {
	node, other := wcasttest.New(t, wcasttest.Options{Members: 2}).Node(0), wcasttest.New(t, wcasttest.Options{Members: 1}).Node(0)
	c, data := node.Cluster(), []byte("data")
	receipt := node.Sign("audit", data)
	if !c.Verify("m0", "audit", data, receipt) {
		t.Error("a good receipt was refused")
	}
	if c.Verify("m1", "audit", data, receipt) || c.Verify("m0", "audi", []byte("tdata"), receipt) || other.Cluster().Verify("m0", "audit", data, receipt) {
		t.Error("a receipt passed for another")
	}
}
