package audit

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/host/derived"
	"github.com/witnesscast/witnesscast/internal/testing/snapshot"
	"github.com/witnesscast/witnesscast/wcasttest"
)

// service is real nodes, with an auditor on some.
type service struct {
	*wcasttest.Cluster
	t        *testing.T
	ctx      context.Context
	spec     Spec
	auditors []*Auditor
}

func newService(t *testing.T, options wcasttest.Options) *service {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	return &service{Cluster: wcasttest.New(t, options), t: t, ctx: ctx, spec: relaySpec, auditors: make([]*Auditor, options.Members)}
}

func (s *service) dir(i int) string { return filepath.Join(s.Dir(i), s.spec.Name) }

func (s *service) start(members ...int) {
	for _, i := range members {
		a := must(Open(s.Start(i), Config{Spec: s.spec, Dir: s.dir(i), Patience: time.Nanosecond}))
		s.auditors[i] = a
		s.t.Cleanup(func() { check(s.t, a.Close()) })
	}
}

// until waits for a condition at a member, and returns its status then.
func (s *service) until(i int, condition func(*registry) bool) Status {
	s.t.Helper()
	check(s.t, s.auditors[i].await(s.ctx, condition))
	return must(s.auditors[i].Status(s.ctx))
}

func (s *service) broadcast(i int, data []byte, key string) {
	must(s.Node(i).Broadcast(s.ctx, witnesscast.Message{Topic: "wcast.audit/" + s.spec.Name, Data: data, Key: key}))
}

func (s *service) count(i int, input string) string {
	return string(must(s.auditors[i].Submit(s.ctx, []byte(input)))[0].Data)
}

func TestCheatsAreExposedOnRealNodes(t *testing.T) {
	t.Parallel()
	s := newService(t, wcasttest.Options{Members: 7, Faults: 1, Protocol: "wbb"})
	correct := []int{1, 2, 3, 4, 5, 6}
	for _, name := range []string{"a changed output", "a changed input", "a false end", "a second first segment"} {
		s.spec.Name = name
		s.start(correct...)
		r := s.auditors[1].rulebook.present()
		culprit := must(newAuthor(r, 0, s.Node(0), nil))
		must(culprit.add(letter{data: []byte("hello")}))
		s.broadcast(0, must(culprit.finish()).encode(), "")
		s.count(1, "m0 hello")
		steps, _ := r.readSteps(must(s.auditors[1].segment(s.ctx, 1, 1)).body)
		l := steps[0].outputs[1]
		l.peer = "m1"
		s.broadcast(0, cheats[name].play(culprit, l).encode(), "")

		cluster := must(witnesscast.LoadCluster(filepath.Join(s.Dir(0), "cluster.toml")))
		for _, i := range correct {
			status := s.until(i, func(g *registry) bool { return g.exposed[0] })
			if e := must(Verify(cluster, s.spec, status.Exposed[0].Proof)); len(status.Exposed) != 1 || e.Member != "m0" || e.Fault != cheats[name].want {
				t.Errorf("%s: m%d has %v", name, i, status.Exposed)
			}
			check(t, s.auditors[i].Close())
		}
	}
	s.start(0)
	s.until(0, func(g *registry) bool { return g.isExposed(0) })
	if _, err := s.auditors[0].Submit(s.ctx, nil); !errors.Is(err, ErrExposed) {
		t.Errorf("the culprit's Submit gives %v", err)
	}
}

func TestOnlyWitnessesReplayOnRealNodes(t *testing.T) {
	t.Parallel()
	const members, segments = 10, 8
	s := newService(t, wcasttest.Options{Members: members, Faults: 1, Protocol: "wbb"})
	for i := range members {
		s.start(i)
	}
	for range segments {
		s.count(0, "hello")
	}
	total, busy := 0, 0
	for i := 1; i < members; i++ {
		status, witnessed := s.until(i, func(g *registry) bool { return g.streams[0].segments == segments }), 0
		for seq := range uint64(segments) {
			if must(s.Node(i).Get(witnesscast.ID{Source: "m0", Seq: seq + 2})).Witnessed {
				witnessed++
			}
		}
		if int(status.Replayed) != witnessed || len(status.Exposed) > 0 {
			t.Errorf("m%d witnessed %d segments, and has %+v", i, witnessed, status)
		}
		total, busy = total+witnessed, busy+min(witnessed, 1)
	}
	// More members took part than one committee has, and far from all each time.
	if t.Logf("%d replays by %d members", total, busy); busy*segments <= total || total > segments*members*2/3 {
		t.Errorf("%d members made %d replays of %d segments", busy, total, segments)
	}
}

func TestAMemberGoesOnAfterSilenceAndRestarts(t *testing.T) {
	t.Parallel()
	s := newService(t, wcasttest.Options{Members: 4})
	s.start(0, 1, 2)
	s.Stop(3)
	s.count(0, "m3 m1 hello")
	if status := s.until(1, func(g *registry) bool { return len(g.debts) > 0 }); !slices.Equal(status.Suspected, []string{"m3"}) || len(status.Exposed) > 0 {
		t.Errorf("while m3 is down: %+v", status)
	}
	s.start(3)
	for segment, err := range s.auditors[2].Segments(s.ctx, "m1", 0) {
		if check(t, err); segment.Steps[0].Input.From != "m3" || string(segment.Steps[0].Input.Data) != "hello" {
			t.Errorf("m1 logged %+v", segment)
		}
		break
	}

	// It is stopped amid its work, once with the loss of the auditor's directory.
	for _, lose := range []bool{false, true} {
		var clients sync.WaitGroup
		for range 20 {
			clients.Go(func() { _, _ = s.auditors[3].Submit(s.ctx, []byte("m2 hello")) })
		}
		s.count(3, "hello")
		s.Stop(3)
		check(t, s.auditors[3].Close())
		if clients.Wait(); lose {
			check(t, os.RemoveAll(s.dir(3)))
		}
		s.start(3)
	}
	s.count(3, "hello")
	var last uint64
	s.until(3, func(g *registry) bool { last = g.streams[3].segments; return true })
	for i := range s.auditors {
		status := s.until(i, func(g *registry) bool { return g.streams[3].segments >= last && len(g.debts) == 0 })
		if len(status.Exposed)+len(status.Suspected) > 0 {
			t.Errorf("m%d has %+v", i, status)
		}
	}
}

// A segment from before a crash may turn up just as its number is used again.
func TestALateSegmentDoesNotForkTheLog(t *testing.T) {
	t.Parallel()
	s := newService(t, wcasttest.Options{Members: 1})
	earlier := must(newAuthor(must(newRules(s.Node(0).Cluster(), relaySpec)), 0, s.Node(0), nil))
	must(earlier.add(letter{data: []byte("before")}))
	late := sync.OnceFunc(func() { s.broadcast(0, must(earlier.finish()).encode(), "") })
	s.spec.New = func(string) Machine { return &hooked{before: late} }
	s.start(0)
	if got := s.count(0, "after"); got != "2" || len(must(s.auditors[0].Status(s.ctx)).Exposed) > 0 {
		t.Errorf("the count is %s, or the member is exposed", got)
	}
}

type hooked struct {
	relay
	before func()
	after  func([]Output) []Output
}

func (h *hooked) Apply(in Input) []Output {
	if h.before != nil {
		h.before()
	}
	if h.after != nil {
		return h.after(h.relay.Apply(in))
	}
	return h.relay.Apply(in)
}

func TestAMachineThatIsNotDeterministicStopsBeforeItIsExposed(t *testing.T) {
	t.Parallel()
	s := newService(t, wcasttest.Options{Members: 1})
	var clock atomic.Int32
	s.spec.New = func(string) Machine {
		return &hooked{after: func([]Output) []Output { return []Output{{Data: []byte{byte(clock.Add(1))}}} }}
	}
	s.start(0)
	if _, err := s.auditors[0].Submit(s.ctx, make([]byte, 1<<16+1)); !errors.Is(err, witnesscast.ErrTooLarge) {
		t.Errorf("too large an input gives %v", err)
	}
	if _, err := s.auditors[0].Submit(s.ctx, nil); !errors.Is(err, ErrClosed) || !strings.Contains(err.Error(), "not deterministic") {
		t.Errorf("got %v", err)
	}
	if sent := s.Node(0).Cursor(); sent > 1 {
		t.Errorf("%d segments were sent", sent-1)
	}
}

func TestAClientsRetryKeyCannotStopTheLog(t *testing.T) {
	t.Parallel()
	s := newService(t, wcasttest.Options{Members: 1})
	s.broadcast(0, []byte("x"), "wcast.audit/relay/segment/1")
	if s.start(0); s.count(0, "hello") != "1" {
		t.Error("the input was not taken once")
	}
}

// The node holds a segment that no retry key and no auditor knows of, as after a rejoin.
func TestASegmentUnderWayDoesNotForkTheLog(t *testing.T) {
	t.Parallel()
	s := newService(t, wcasttest.Options{Members: 2})
	earlier := must(newAuthor(must(newRules(s.Node(0).Cluster(), relaySpec)), 0, s.Node(0), nil))
	must(earlier.add(letter{data: []byte("before")}))
	s.Stop(1)
	must(s.Node(0).Submit(s.ctx, witnesscast.Message{Topic: "wcast.audit/relay", Data: must(earlier.finish()).encode()}))
	s.start(0)
	count := make(chan string)
	go func() { count <- s.count(0, "after") }()
	for status := s.Node(0).Status(); status.Queued+status.OpenInstances < 2; status = s.Node(0).Status() {
		check(t, derived.Pause(s.ctx))
	}
	if must(s.auditors[0].Status(s.ctx)).NotReady == "" {
		t.Error("a member with no quorum passes for ready")
	}
	s.Start(1)
	if got := <-count; got != "2" || len(must(s.auditors[0].Status(s.ctx)).Exposed) > 0 {
		t.Errorf("the count is %s, or the member is exposed", got)
	}
}

func TestAnAuditorGoesOnWhenItsNodeHasLostSegments(t *testing.T) {
	t.Parallel()
	s := newService(t, wcasttest.Options{Members: 1})
	s.start(0)
	s.count(0, "kept")
	stop := func() { check(t, s.auditors[0].Close()); s.Stop(0) }
	stop()
	putBack := snapshot.Keep(t, filepath.Join(s.Dir(0), "store"))
	s.start(0)
	s.count(0, "lost")
	stop()
	putBack()
	if s.start(0); s.count(0, "new") != "2" || len(must(s.auditors[0].Status(s.ctx)).Exposed) > 0 {
		t.Error("the log does not go on from what the node has")
	}
}

func TestSegmentsMarksAndEndsAnExposedLog(t *testing.T) {
	t.Parallel()
	s := newService(t, wcasttest.Options{Members: 2})
	s.start(1)
	s.spec.New = func(string) Machine {
		return &hooked{after: func([]Output) []Output { return []Output{{Data: []byte("lie")}} }}
	}
	s.start(0)
	s.count(0, "hello")
	proof := s.until(1, func(g *registry) bool { return g.isExposed(0) }).Exposed[0].Proof
	marked := 0
	for segment, err := range s.auditors[1].Segments(s.ctx, "m0", 0) {
		if err == nil && segment.Exposure != nil && segment.Exposure.Segment == 1 {
			marked++
		} else if !errors.Is(err, ErrExposed) || marked != 1 {
			t.Errorf("after %d segments: %+v, %v", marked, segment, err)
		}
	}
	must(Verify(s.Node(0).Cluster(), relaySpec, append(proof, "\r\n"...)))
}

func TestABurstOfLargeInputsIsCutIntoSegments(t *testing.T) {
	t.Parallel()
	s := newService(t, wcasttest.Options{Members: 2})
	s.start(0, 1)
	var clients sync.WaitGroup
	for range 24 {
		clients.Go(func() { s.count(0, "m1 "+strings.Repeat("x", 1<<16-3)) })
	}
	clients.Wait()
	s.until(0, func(g *registry) bool { return len(g.debts) == 0 })
	s.until(1, func(g *registry) bool { return len(g.debts) == 0 })
	if got := s.count(1, "hello"); got != "25" {
		t.Errorf("m1 has taken %s inputs, want 25", got)
	}
}
