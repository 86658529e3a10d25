package server

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/contract"
	"github.com/witnesscast/witnesscast/internal/host/remote"
	"github.com/witnesscast/witnesscast/wcasttest"
)

type messages = iter.Seq2[*api.BroadcastRequest, error]

// numbered yields messages of a size, each of which starts with its number from 1.
func numbered(count, size int) messages {
	return func(yield func(*api.BroadcastRequest, error) bool) {
		for i := 1; i <= count; i++ {
			data := make([]byte, size)
			copy(data, strconv.Itoa(i)+" ")
			if !yield(&api.BroadcastRequest{Data: data}, nil) {
				return
			}
		}
	}
}

func listed(all ...*api.BroadcastRequest) messages {
	return func(yield func(*api.BroadcastRequest, error) bool) {
		for _, message := range all {
			if !yield(message, nil) {
				return
			}
		}
	}
}

func (f *fixture) sendAll(all messages, patience time.Duration) (seqs []uint64, err error) {
	_, err = f.Send(f.ctx, remote.Sender{Messages: all, Patience: patience, Acknowledged: func(r *api.BroadcastStreamResponse) error {
		seqs = append(seqs, r.Seqs...)
		return nil
	}})
	return seqs, err
}

// readUpTo checks that a watch gives numbered messages in order, and returns
// the cursor that it reached: last, unless the stream broke.
func readUpTo(t *testing.T, stream *connect.ServerStreamForClient[api.WatchResponse], cursor, last uint64) uint64 {
	t.Helper()
	for cursor < last && stream.Receive() {
		for _, d := range stream.Msg().Deliveries {
			if cursor++; d.Cursor != cursor || d.Seq != cursor || !bytes.HasPrefix(d.Data, fmt.Append(nil, cursor, " ")) {
				t.Fatalf("at cursor %d: got cursor %d, seq %d, data %.10q", cursor, d.Cursor, d.Seq, d.Data)
			}
		}
	}
	return cursor
}

func TestStalledWatcherHoldsUpNobodyAndResumes(t *testing.T) {
	const count = 10_000
	node := loneNode(t)
	f, impatient := serve(t, node), serve(t, node, func(c *Config) { c.limits.stall = time.Second })
	// The burst is more than a connection buffers.
	stalled, cutOff := must(f.Watch(f.ctx, &api.WatchRequest{})), must(impatient.Watch(f.ctx, &api.WatchRequest{}))
	live := must(f.Watch(f.ctx, &api.WatchRequest{}))
	seqs := must(f.sendAll(numbered(count, 1000), 0))
	if len(seqs) != count || !slices.IsSorted(seqs) || seqs[count-1] != count {
		t.Fatalf("%d acknowledgements, or out of order", len(seqs))
	}
	if reached := readUpTo(t, live, 0, count); reached != count {
		t.Fatalf("the live watcher ended at %d: %v", reached, live.Err())
	}
	if reached := readUpTo(t, stalled, 0, count); reached != count {
		t.Fatalf("the stalled watcher ended at %d: %v", reached, stalled.Err())
	}

	f.eventually("the node lets go of a watcher", func() bool { return impatient.server.admission.watchers.used.Load() == 0 })
	cursor := readUpTo(t, cutOff, 0, count)
	if cursor == count || cutOff.Err() == nil {
		t.Fatalf("a watch that was cut off ended at %d with %v", cursor, cutOff.Err())
	}
	if reached := readUpTo(t, must(f.Watch(f.ctx, &api.WatchRequest{After: cursor})), cursor, count); reached != count {
		t.Fatalf("the resumed watcher ended at %d", reached)
	}
}

func TestWatchFiltersByTopic(t *testing.T) {
	f := serve(t, loneNode(t))
	must(f.sendAll(listed(&api.BroadcastRequest{Topic: "a"}, &api.BroadcastRequest{}, &api.BroadcastRequest{Topic: "a"}, &api.BroadcastRequest{Topic: "ab"}), 0))
	for _, test := range []struct {
		after uint64
		topic *string
		want  []uint64
	}{
		{0, nil, []uint64{1, 2, 3, 4}}, {0, new("a"), []uint64{1, 3}}, {1, new("a"), []uint64{3}},
		{0, new(""), []uint64{2}}, {0, new("z"), nil}, {4, nil, nil},
	} {
		stream := must(f.Watch(f.ctx, &api.WatchRequest{After: test.after, Topic: test.topic, NoFollow: true}))
		var got []uint64
		var cursor uint64
		for stream.Receive() {
			for _, d := range stream.Msg().Deliveries {
				got = append(got, d.Cursor)
			}
			cursor = stream.Msg().Cursor
		}
		if stream.Err() != nil || cursor != 4 || !slices.Equal(got, test.want) {
			t.Errorf("%+v: got %v up to %d, and %v", test, got, cursor, stream.Err())
		}
	}

	// A match must not wait in the buffer behind later messages that do not match.
	stream := must(f.Watch(f.ctx, &api.WatchRequest{After: 4, Topic: new("a")}))
	must(f.sendAll(listed(&api.BroadcastRequest{Topic: "a"}, &api.BroadcastRequest{Topic: "b"}), 0))
	for stream.Receive() && len(stream.Msg().Deliveries) == 0 {
	}
	if stream.Err() != nil || stream.Msg().Deliveries[0].Cursor != 5 {
		t.Errorf("got %v and %v", stream.Msg(), stream.Err())
	}
}

func TestStreamEndsAtTheFirstRefusal(t *testing.T) {
	f := serve(t, loneNode(t))
	first := &api.BroadcastRequest{Key: "k"}
	seqs, err := f.sendAll(listed(first, &api.BroadcastRequest{}, first, &api.BroadcastRequest{Key: "k", Topic: "other"}, &api.BroadcastRequest{}), 0)
	wantCode(t, err, connect.CodeAlreadyExists, "key")
	if next := must(f.Broadcast(f.ctx, &api.BroadcastRequest{})); !slices.Equal(seqs, []uint64{1, 2, 1}) || next.Seq != 3 {
		t.Errorf("acknowledged %v, and then %d", seqs, next.Seq)
	}
}

func TestStreamRefusesTooManyMessagesInOneRequest(t *testing.T) {
	f := serve(t, loneNode(t))
	for _, protocol := range []connect.ClientOption{connect.WithGRPC(), connect.WithProtoJSON()} {
		stream := must(api.NewNodeServiceClient(f.HTTP, f.URL, protocol).BroadcastStream(f.ctx))
		for _, count := range []int{contract.MaxRequestMessages, contract.MaxRequestMessages + 1} {
			_ = stream.Send(&api.BroadcastStreamRequest{Messages: slices.Repeat([]*api.BroadcastRequest{{Topic: `{"\{`}}, count)})
		}
		acknowledged := 0
		response, err := stream.Receive()
		for ; err == nil; response, err = stream.Receive() {
			acknowledged += len(response.Seqs)
		}
		if wantCode(t, err, connect.CodeInvalidArgument, "split it"); acknowledged != contract.MaxRequestMessages {
			t.Errorf("acknowledged %d", acknowledged)
		}
	}
}

func TestSenderReportsItsInputAfterWhatCameBefore(t *testing.T) {
	f := serve(t, loneNode(t))
	seqs, err := f.sendAll(func(yield func(*api.BroadcastRequest, error) bool) {
		_ = yield(&api.BroadcastRequest{}, nil) && yield(nil, io.ErrUnexpectedEOF)
	}, 0)
	if len(seqs) != 1 || !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %v and %v", seqs, err)
	}
}

func TestGreedyStreamWaits(t *testing.T) {
	const size = 100_000
	members := pair(t)
	members.Stop(1)
	f := serve(t, members.Node(0))
	var taken atomic.Int64
	_, err := f.sendAll(func(yield func(*api.BroadcastRequest, error) bool) {
		for message, err := range numbered(10_000, size) {
			if taken.Add(size); !yield(message, err) {
				return
			}
		}
	}, 500*time.Millisecond)
	if !errors.Is(err, remote.ErrNoProgress) || taken.Load() > 32<<20 {
		t.Errorf("a node that can deliver nothing took %d bytes, and the stream ended with %v", taken.Load(), err)
	}
	f.eventually("its share is free", func() bool { return f.server.admission.streams.used.Load()+f.server.admission.bytes.used.Load() == 0 })
}

func TestStopEndsEveryKindOfCall(t *testing.T) {
	t.Parallel()
	members := pair(t)
	f := serve(t, members.Node(0))
	watch, idle := must(f.Watch(f.ctx, &api.WatchRequest{})), must(f.BroadcastStream(f.ctx))
	lines, err := f.HTTP.Get(f.URL + watchPath)
	if err != nil {
		t.Fatal(err)
	}
	defer lines.Body.Close()
	members.Stop(1)
	stuck := make(chan error)
	go func() { _, err := f.Broadcast(f.ctx, &api.BroadcastRequest{}); stuck <- err }()
	admission := f.server.admission
	f.eventually("the calls are open", func() bool { return admission.broadcasts.used.Load() == 1 && admission.streams.used.Load() == 1 })

	f.server.Stop()
	for watch.Receive() {
	}
	wantCode(t, watch.Err(), connect.CodeUnavailable, "stopping")
	_, err = idle.Receive()
	wantCode(t, err, connect.CodeUnavailable, "stopping")
	if err := <-stuck; err == nil {
		t.Error("a broadcast without a quorum succeeded")
	}
	if _, err := io.ReadAll(lines.Body); err == nil {
		t.Error("a watch in plain HTTP ended as if the log had")
	}
}

// BenchmarkStream sends 100-byte messages through the API of one of four members.
func BenchmarkStream(b *testing.B) {
	f := serve(b, wcasttest.New(b, wcasttest.Options{}).Node(0))
	must(f.Broadcast(f.ctx, &api.BroadcastRequest{}))
	b.ResetTimer()
	must(f.sendAll(numbered(b.N, 100), 0))
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "messages/s")
}

// BenchmarkWatch reads 100-byte messages from the log.
func BenchmarkWatch(b *testing.B) {
	f := serve(b, loneNode(b))
	must(f.sendAll(numbered(b.N, 100), 0))
	b.ResetTimer()
	for stream := must(f.Watch(f.ctx, &api.WatchRequest{NoFollow: true})); stream.Receive(); {
	}
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "messages/s")
}
