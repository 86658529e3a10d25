package audit

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/wcasttest"
)

// block has member 0 of two sign a message, and lose its body before the other has it.
func (s *service) block(lost witnesscast.Message) {
	s.Stop(1)
	must(s.Node(0).Submit(s.ctx, lost))
	for s.Node(0).Status().OpenInstances == 0 {
		check(s.t, sleep(s.ctx, resendPause/10))
	}
	s.Stop(0)
	for _, path := range must(filepath.Glob(filepath.Join(s.Dir(0), "store", "*.bodies"))) {
		check(s.t, os.WriteFile(path, bytes.ReplaceAll(must(os.ReadFile(path)), lost.Data, make([]byte, len(lost.Data))), 0o600))
	}
	s.Start(1)
	if _, err := s.Start(0).Broadcast(s.ctx, witnesscast.Message{}); !errors.Is(err, witnesscast.ErrBlocked) {
		s.t.Fatalf("a new message gives %v", err)
	}
}

func TestAnAccusationOutlastsABlockedStream(t *testing.T) {
	t.Parallel()
	s := newService(t, wcasttest.Options{Members: 2})
	check(t, s.Node(0).AwaitReady(s.ctx))
	lost := witnesscast.Message{Data: bytes.Repeat([]byte("lost "), 4<<10)}
	s.block(lost)
	s.start(0)

	culprit := must(newAuthor(s.auditors[0].rulebook.present(), 1, s.Node(1), nil))
	must(culprit.add(letter{data: []byte("hello")}))
	s.broadcast(1, forge(culprit, func(steps []step) { steps[0].outputs[0].data = []byte("false") }).encode(), "")
	check(t, s.auditors[0].await(s.ctx, func(g *registry) bool { return g.isExposed(1) }))
	check(t, sleep(s.ctx, 2*resendPause)) // for the accusation to be refused

	// The auditor's own tries may share its batch.
	for err := witnesscast.ErrBlocked; err != nil; check(t, s.ctx.Err()) {
		_, err = s.Node(0).Broadcast(s.ctx, lost)
	}
	s.until(0, func(g *registry) bool { return g.exposed[1] })
}
