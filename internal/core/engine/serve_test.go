package engine

import (
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/internal/core/archive"
	"github.com/witnesscast/witnesscast/internal/core/kv"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// lateServer is a driver that answers requests some time after their release.
type lateServer struct {
	*member
	requests []Request
}

func (l *lateServer) Serve(request Request) { l.requests = append(l.requests, request) }

func TestOnlySyncedInstancesAreNamed(t *testing.T) {
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	w.members[0].broadcast("synced")
	w.drain()
	server := &lateServer{member: w.members[1]}
	ask, _ := w.checker.Check(3, 1, wire.Message{Kind: wire.KindAskDigests, Number: 1})
	server.engine.Receive(ask)
	step, _ := server.engine.Flush()
	err := step.Release(func() error {
		if len(server.requests) > 0 {
			t.Error("the request was served before the sync")
		}
		return nil
	}, server)
	if err != nil || len(server.requests) != 1 {
		t.Fatalf("%d requests: %v", len(server.requests), err)
	}

	w.members[0].broadcast("in the store, and perhaps not yet on disk")
	w.drain()
	server.member.Serve(server.requests[0])
	if named := len(w.bag[0].message.Digests); named != 1 {
		t.Errorf("it named %d instances", named)
	}
}

func TestRepeatedRequestsAreRationed(t *testing.T) {
	const bodies, size, seconds = 8, 512 << 10, 100
	w := newWorld(t, 4, paramsFor(t, 4, 1, "bracha"), 1)
	for range bodies {
		w.members[0].broadcast(strings.Repeat("x", size))
	}
	w.drain()
	server := w.members[1]
	first, _ := server.engine.deliveredHeader(0, 1)
	askRange := func(from wire.MemberID, number uint64) {
		server.receive(from, wire.Message{Kind: wire.KindAskRange, Number: number, Payload: &wire.Payload{Count: bodies}})
	}
	for range seconds {
		for number := range uint64(bodies) {
			askRange(3, number+1)
			server.receive(3, wire.Message{Kind: wire.KindAskBody, Number: 1, Digest: first.Digest(w.cluster.ID())})
		}
		w.bag = nil
		w.tick(time.Second)
	}
	drawn := w.sent[wire.KindBody]
	if limit := 2*bodies + 1 + (archive.RepeatBurst+2*seconds*archive.RepeatRate)/size; drawn > limit || drawn <= 2*bodies {
		t.Errorf("one peer drew %d bodies of a log of %d; the limit is %d", drawn, bodies, limit)
	}

	// Another peer gets the whole log at once, and again when it has lost its disk.
	for range 2 {
		askRange(2, 1)
		askRange(2, 5)
	}
	if got := w.sent[wire.KindBody] - drawn; got != 2*bodies {
		t.Errorf("a correct peer got %d bodies", got)
	}
}

// countingReader counts the records that its scans visit.
type countingReader struct {
	kv.Reader
	visited int
}

func (c *countingReader) Scan(from, to []byte, visit func(key, value []byte) bool) error {
	return c.Reader.Scan(from, to, func(key, value []byte) bool {
		c.visited++
		return visit(key, value)
	})
}

func TestRangeThatTheRationCutsShortReadsLittle(t *testing.T) {
	const logged = 300
	l, _ := leftBehind(t, 4, logged)
	store, bodies := &countingReader{Reader: l.members[1].store}, 0
	request := Request{
		Server: archive.NewServer(1, 1), Durable: logged,
		Message: wire.Message{Kind: wire.KindAskRange, Number: 1, Payload: &wire.Payload{Count: logged}},
	}
	// The first requests use up the burst, and each later one gets what 2 ms have earned.
	for range 200 {
		store.visited, bodies, request.At = 0, 0, request.At+2*time.Millisecond
		err := request.Answer(store, func(m wire.Message) {
			if m.Kind == wire.KindBody {
				bodies++
			}
		})
		if err != nil || store.visited > bodies+64 {
			t.Fatalf("it read %d records to send %d bodies: %v", store.visited, bodies, err)
		}
	}
	if bodies > 1 {
		t.Errorf("the ration still allows %d bodies", bodies)
	}
}
