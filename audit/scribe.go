package audit

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// maxRequests bounds the inputs that Submit has queued.
const maxRequests = 1024

// request is an input from Submit.
type request struct {
	data    []byte
	outputs []Output
	done    chan error
}

// Submit gives this member's machine an input of its own, and returns the outputs
// once that step is in the log for good. It waits while the queue is full. If ctx
// ends or the auditor stops first, the step may still be made. After ErrRefused it
// is not.
func (a *Auditor) Submit(ctx context.Context, data []byte) ([]Output, error) {
	if limit := a.rulebook.present().maxData; len(data) > limit {
		return nil, fmt.Errorf("%w: an input has up to %d bytes in this cluster, not %d; split it", witnesscast.ErrTooLarge, limit, len(data))
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	// Only one of slots and done is set at a time: first we queue, and then we wait.
	slots, done := a.slots, chan error(nil)
	r := &request{data: private(data), done: make(chan error, 1)}
	for {
		select {
		case slots <- struct{}{}:
			a.enqueue(r)
			slots, done = nil, r.done
		case err := <-done:
			return r.outputs, err
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-a.Done():
			return nil, a.workers.Stopped()
		}
	}
}

func (a *Auditor) enqueue(requests ...*request) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	a.requests = append(a.requests, requests...)
	a.changed.Broadcast()
}

// scribe is the goroutine that runs this member's machine and publishes its log.
type scribe struct {
	*Auditor
	author *author
	// taken are the requests in the draft, and waiting those that are next.
	taken, waiting []*request
	// refused has the senders of letters that the draft could not take. Their other
	// letters wait for the next draft, so that they cannot crowd out the rest.
	refused map[wire.MemberID]bool
	flushed bool
	budget  budget
}

func (s *scribe) run(ctx context.Context) error {
	s.refused = map[wire.MemberID]bool{}
	for {
		err := s.round(ctx)
		if errors.Is(err, witnesscast.ErrPruned) { // The log is sealed, or replaced, by the next round.
			err = sleep(ctx, resendPause)
		}
		if err != nil {
			return err
		}
	}
}

// round waits for inputs, and publishes one segment.
func (s *scribe) round(ctx context.Context) error {
	var last uint64
	var exposed bool
	var r *rules
	err := s.await(ctx, func(g *registry) bool {
		last, exposed, r = g.streams[g.self].segments, g.isExposed(g.self), s.reached
		s.waiting, s.requests = append(s.waiting, s.requests...), nil
		return len(s.waiting) > 0 || (g.hasMail(s.refused) && !exposed)
	})
	switch {
	case err != nil:
		return err
	case exposed:
		s.answer(s.waiting, ErrExposed)
		s.waiting = nil
		return nil
	case !s.flushed:
		return s.flushStream(ctx)
	}
	if err := s.resume(ctx, r, last); err != nil {
		return err
	}
	if err := s.fill(ctx); err != nil || s.author.count == 0 {
		s.author.failures = 0
		return err
	}
	clear(s.refused)
	return s.conclude(ctx)
}

// resume makes sure that the author's draft follows the log's last segment.
func (s *scribe) resume(ctx context.Context, r *rules, last uint64) (err error) {
	if s.author != nil && s.author.draft.number == last+1 {
		s.author.follow(r)
		return nil
	}
	if s.author = nil; last == 0 {
		s.author, err = newAuthor(r, s.self, s.node, nil)
		return err
	}
	var l logged
	var end ending
	err = s.await(ctx, func(g *registry) bool {
		if l, _ = g.logged(s.self, last); g.streams[s.self].sealed == last {
			end = g.ending(s.self)
		}
		return true
	})
	if err != nil {
		return err
	} else if end.number != last || end.faulty {
		return s.resumeFromLog(ctx, r, last)
	}
	author := &author{signer: s.node, lightBytes: r.maxCheckpoint}
	if f := author.continueFrom(r, &l.head, end.data); f != nil {
		return foreignLog(&l.head, f)
	}
	s.author = author
	return nil
}

func (s *scribe) resumeFromLog(ctx context.Context, r *rules, last uint64) error {
	previous, err := s.segment(ctx, s.self, last)
	var f *finding
	if err == nil && previous.light {
		err = s.await(ctx, func(g *registry) bool {
			if previous.number > g.streams[s.self].sealed {
				previous, f = g.replayInLog(previous)
			} else {
				previous = nil
			}
			return true
		})
	}
	switch {
	case err != nil:
		return err
	case previous == nil:
		return witnesscast.ErrPruned
	case f != nil:
		return foreignLog(&previous.head, f)
	}
	s.author, err = newAuthor(r, s.self, s.node, previous)
	return err
}

// fill takes turns between the requests and each sender's letters.
func (s *scribe) fill(ctx context.Context) error {
	for more := true; more && !s.author.full(); {
		letters, err := s.nextLetters(ctx)
		if err != nil {
			return err
		}
		more = len(letters) > 0 || len(s.waiting) > 0
		// Whichever goes first could fill the segment, so the order alternates.
		requestFirst := s.author.draft.number%2 == 0
		if requestFirst {
			err = s.takeRequest()
		}
		for i := 0; err == nil && i < len(letters) && !s.author.full(); i++ {
			if _, err = s.author.add(letters[i]); errors.Is(err, ErrRefused) {
				s.refused[s.author.members[letters[i].peer]], err = true, nil
			}
		}
		if err == nil && !requestFirst {
			err = s.takeRequest()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// nextLetters finds none if the log has overtaken the draft, which is then void,
// or if they may be of a later epoch than the draft.
func (s *scribe) nextLetters(ctx context.Context) (letters []letter, err error) {
	err = s.workers.Await(ctx, &s.mutex, &s.changed, func() (bool, error) {
		if g := s.registry; !s.loading && g.streams[g.self].segments < s.author.draft.number && s.reached.epoch <= s.author.epoch {
			letters = g.nextLetters(s.author.counts, s.refused)
		}
		return true, s.registry.journal.Err()
	})
	return letters, err
}

func (s *scribe) takeRequest() error {
	if len(s.waiting) == 0 || s.author.full() {
		return nil
	}
	r := s.waiting[0]
	s.waiting = s.waiting[1:]
	step, err := s.author.add(letter{data: r.data})
	if errors.Is(err, ErrRefused) {
		s.answer([]*request{r}, err)
		return nil
	}
	s.taken, r.outputs = append(s.taken, r), step.public().Outputs
	return err
}

// conclude ends the draft. Its requests are answered, or else wait again.
func (s *scribe) conclude(ctx context.Context) error {
	taken := s.taken
	s.taken = nil
	own, err := s.author.finish()
	if errors.Is(err, errOvergrown) {
		s.waiting = slices.Concat(taken, s.waiting)
		return s.author.startOver()
	} else if err != nil {
		return err
	}
	if kept, err := s.publish(ctx, own); err != nil || !kept {
		s.author, s.waiting = nil, slices.Concat(taken, s.waiting)
		return err
	}
	if s.answer(taken, nil); s.author.extended {
		return nil
	}
	return sleep(ctx, s.budget.spend(own, time.Now(), s.patience/4))
}

func (s *scribe) answer(requests []*request, err error) {
	for _, r := range requests {
		if err != nil {
			r.outputs = nil
		}
		r.done <- err
		<-s.slots
	}
}
