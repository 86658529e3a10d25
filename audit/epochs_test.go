package audit

import (
	"errors"
	"os"
	"sync"
	"testing"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/wcasttest"
)

// grow adds a member, with its auditor.
func (s *service) grow() int {
	i := s.Add()
	s.auditors = append(s.auditors, nil)
	s.start(i)
	return i
}

// quiet waits until some members have one's log and owe no input, and wants no blame.
func (s *service) quiet(author int, members ...int) {
	s.t.Helper()
	var last uint64
	s.until(author, func(g *registry) bool { last = g.streams[author].segments; return true })
	for _, i := range members {
		status := s.until(i, func(g *registry) bool {
			return author < len(g.streams) && g.streams[author].segments >= last && len(g.debts) == 0
		})
		if len(status.Exposed)+len(status.Suspected) > 0 {
			s.t.Errorf("m%d has %+v", i, status)
		}
	}
}

func TestLogsGoOnWhileMembersChange(t *testing.T) {
	t.Parallel()
	s := newService(t, wcasttest.Options{Members: 4})
	s.start(0, 1, 2, 3)
	s.count(3, "m1 hello")
	s.quiet(3, 0, 1, 2)

	// Segments are under way at the cut.
	const inputs = 30
	var client sync.WaitGroup
	first := s.auditors[0]
	client.Go(func() {
		for range inputs {
			must(first.Submit(s.ctx, []byte("m1 hello")))
		}
	})
	newcomer := s.grow()
	client.Wait()
	s.Remove(3, 0)

	// A letter waits for a member while its key, and then the sender's, is replaced.
	check(t, s.auditors[2].Close())
	s.count(1, "m2 m4 hello")
	for _, i := range []int{2, 1} {
		check(t, s.auditors[i].Close())
		s.Rekey(i)
		check(t, s.Node(i).AwaitReady(s.ctx))
	}
	s.start(1, 2)
	s.until(newcomer, func(g *registry) bool { return newcomer < len(g.streams) && g.streams[newcomer].segments > 0 })
	s.quiet(0, 1)
	if got, own := s.count(newcomer, "hello"), s.count(1, "hello"); got != "2" || own != "33" {
		t.Errorf("the newcomer has taken %s inputs, and m1 %s", got, own)
	}

	check(t, s.auditors[0].Close())
	check(t, os.RemoveAll(s.dir(0)))
	s.start(0)
	s.quiet(1, 0, 2, newcomer)
	segments := 0
	for _, err := range s.auditors[newcomer].Segments(s.ctx, "m3", 0) {
		if err == nil {
			segments++
		} else if !errors.Is(err, witnesscast.ErrLeft) || segments != 1 {
			t.Errorf("the leaver's log ends after %d segments with %v", segments, err)
		}
	}
}

func TestACheatIsExposedInALaterEpoch(t *testing.T) {
	t.Parallel()
	s := newService(t, wcasttest.Options{Members: 2})
	s.start(1)
	newcomer := s.grow()
	s.spec.New = func(string) Machine {
		return &hooked{after: func([]Output) []Output { return []Output{{Data: []byte("lie")}} }}
	}
	s.start(0)
	s.count(0, "hello")
	proof := s.until(newcomer, func(g *registry) bool { return g.isExposed(0) }).Exposed[0].Proof
	must(Verify(s.Node(1).Cluster(), relaySpec, proof))
	must(Verify(s.Change(witnesscast.ChangeConfig{MaxMessageBytes: 2 << 20}), relaySpec, proof))
	if _, err := Verify(s.Node(1).ClusterAt(0), relaySpec, proof); !errors.Is(err, ErrNoProof) {
		t.Errorf("with the file of an earlier epoch: %v", err)
	}
}
