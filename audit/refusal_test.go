package audit

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/witnesscast/witnesscast/wcasttest"
)

// fragile is a relay with some ballast in its state, and words that break it.
type fragile struct {
	relay
	ballast []byte
}

var poisons = []string{"panic", "long", "many", "grow", "garble"}

func fragileSpec(ballast int) Spec {
	return Spec{Name: "fragile", New: func(string) Machine { return &fragile{ballast: make([]byte, ballast)} }}
}

func (f *fragile) Apply(in Input) []Output {
	word := string(in.Data)
	outputs := f.relay.Apply(in)
	switch word {
	case "panic":
		panic(word)
	case "long":
		return []Output{{Data: make([]byte, 1<<16+1)}}
	case "many":
		return slices.Repeat([]Output{{Data: make([]byte, 1<<10)}}, 256)
	case "grow":
		f.ballast = make([]byte, 1<<19)
	case "garble":
		f.ballast = []byte("?")
	}
	return outputs
}

func (f *fragile) Snapshot() []byte { return slices.Concat(f.relay.Snapshot(), []byte(":"), f.ballast) }

func (f *fragile) Restore(snapshot []byte) error {
	count, ballast, _ := bytes.Cut(snapshot, []byte(":"))
	if f.ballast = ballast; string(ballast) == "?" {
		return errors.New("garbled")
	}
	return f.relay.Restore(count)
}

func TestNoInputStopsAnAuditor(t *testing.T) {
	t.Parallel()
	s := newService(t, wcasttest.Options{Members: 2})
	s.spec = fragileSpec(0)
	s.start(0, 1)
	for _, poison := range poisons {
		if _, err := s.auditors[0].Submit(s.ctx, []byte(poison)); !errors.Is(err, ErrRefused) {
			t.Errorf("%s gives %v", poison, err)
		}
		s.count(0, "m1 "+poison)
	}
	s.count(0, "m1 hello")
	var refused []string
	for segment, err := range s.auditors[0].Segments(s.ctx, "m1", 0) {
		check(t, err)
		for _, step := range segment.Steps {
			if step.Refused {
				refused = append(refused, string(step.Input.Data))
			}
		}
		if !segment.Steps[len(segment.Steps)-1].Refused {
			break
		}
	}
	status := must(s.auditors[0].Status(s.ctx))
	if got := s.count(1, "x"); got != "2" || !slices.Equal(refused, poisons) || len(status.Exposed)+len(status.Suspected) > 0 {
		t.Errorf("the count is %s, %v were refused, and m0 has %+v", got, refused, status)
	}
}

func TestARefusalNeedsACause(t *testing.T) {
	w := newWorldOf(fragileSpec(0), 3, 3, 0)
	culprit := w.members[0]
	w.members[1].write("m0 hello")
	culprit.receive(1)
	check(t, culprit.author.refuse(culprit.nextLetters(nil, nil)[0]))
	culprit.post(forge(culprit.author, func([]step) {}).encode())
	w.settle(1)
	if v, _ := w.members[2].verdict(0); v.Fault != WrongOutput || !strings.Contains(v.Detail, "refused") {
		t.Errorf("got %+v", v.Exposure)
	}
}

// A cluster of version 1 may have members that know neither refusals nor light segments.
func TestVersion1LogsHoldNothingNew(t *testing.T) {
	w := newWorldOf(fragileSpec(4<<10), 2, 2, 0)
	w.rules.extended = false
	m := w.members[0]
	w.members[1].write("m0 panic")
	m.receive(1)
	if _, err := m.author.add(m.nextLetters(nil, nil)[0]); !errors.Is(err, ErrRefused) || m.author.count > 0 {
		t.Fatalf("got %v, with %d steps", err, m.author.count)
	}
	for range 3 {
		must(m.author.add(letter{}))
		if data := m.author.pack(must(m.author.finish())); data[1] != kindSegment {
			t.Errorf("a segment has the kind %c", data[1])
		}
	}
	if _, ok := w.rules.readSteps((&step{refused: true}).append(nil)); ok {
		t.Error("a refusal can be read")
	}
}

func TestSmallInputsDoNotRepeatALargeCheckpoint(t *testing.T) {
	t.Parallel()
	const ballast = 200 << 10
	s := newService(t, wcasttest.Options{Members: 2})
	s.spec = fragileSpec(ballast)
	s.start(0, 1)
	for range 30 {
		s.count(0, "x")
	}
	sent := 0
	for d, err := range s.Node(0).Deliveries(s.ctx, 0) {
		if sent += len(must(d, err).Data); d.Cursor == s.Node(0).Cursor() {
			break
		}
	}
	if sent > ballast+30<<10 {
		t.Errorf("%d bytes were sent", sent)
	}
	// After a start, both the author and its witness work the checkpoint out anew.
	for i, a := range s.auditors {
		check(t, a.Close())
		s.start(i)
	}
	got := s.count(0, "x")
	if status := s.until(1, func(g *registry) bool { return g.streams[0].segments == 31 }); got != "31" || len(status.Exposed) > 0 {
		t.Errorf("the count is %s, and m1 has %+v", got, status)
	}
}

// The lie has no witness, but a later segment rests on it.
func TestAFaultInALightSegmentHasAWholeProof(t *testing.T) {
	for _, witnessesOfTheLie := range []int{3, 0} {
		w := newWorldOf(fragileSpec(4<<10), 3, 0, 0)
		culprit := w.members[0]
		culprit.write("one")
		culprit.write("two")
		w.witnesses = witnessesOfTheLie
		must(culprit.author.add(letter{data: []byte("three")}))
		lie := forge(culprit.author, func(steps []step) { steps[0].outputs[0].data = []byte("99") })
		culprit.post(culprit.author.pack(lie))
		must(culprit.author.finish())
		culprit.author.draft.previous, w.witnesses = lie.digest(), 3
		culprit.write("four")
		w.settle(1)
		v, _ := w.members[1].verdict(0)
		if e, err := w.rules.judge(v.Proof); err != nil || e.Segment != 3 || culprit.sent[2].data[1] != kindLight {
			t.Errorf("got %+v, %v", e, err)
		}
		if _, err := w.rules.judge(culprit.sent[1].data); !errors.Is(err, ErrNoProof) {
			t.Errorf("a sound light segment passes for a proof: %v", err)
		}
	}
}

func TestVersion1CheckpointsArePaced(t *testing.T) {
	var b budget
	start, large, small := time.Unix(1e9, 0), &segment{checkpoint: make([]byte, 200<<10)}, &segment{checkpoint: make([]byte, freeCheckpointBytes)}
	now := start
	for range 100 {
		if now = now.Add(b.spend(large, now, time.Minute)); b.spend(small, now, time.Minute) > 0 {
			t.Fatal("a small checkpoint must wait")
		}
	}
	if rate := 100 * 200 << 10 / now.Sub(start).Seconds(); rate > 1.2*checkpointRate || rate < checkpointRate {
		t.Errorf("%.0f bytes a second", rate)
	}
}
