package audit

import (
	"cmp"
	"crypto/sha256"
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// author writes one member's log, a segment at a time.
type author struct {
	*runner
	signer signer
	draft  segment
	// count is the draft's steps, and failures the inputs that the machine failed on.
	count, failures int
	// careful has the state checked after each step, and not only after the last.
	careful bool
	// lightBytes were sent since the last checkpoint.
	lightBytes int
}

// newAuthor continues a log after its last segment, which is whole, or begins
// one if that is nil.
func newAuthor(r *rules, self wire.MemberID, by signer, last *segment) (*author, error) {
	a := &author{signer: by, lightBytes: r.maxCheckpoint}
	if last != nil {
		if f := a.continueAfter(r, last); f != nil {
			return nil, foreignLog(&last.head, f)
		}
		return a, nil
	}
	var err error
	if a.runner, err = r.newRunner(self); err != nil {
		return nil, err
	}
	a.draft.head = head{epoch: r.epoch, member: self, number: 1}
	a.draft.checkpoint, err = a.checkpoint()
	return a, err
}

func foreignLog(own *head, f *finding) error {
	return fmt.Errorf("this member's segment %d does not replay (%s: %s); run the machine that wrote it, or give the spec a new Name", own.number, f.fault, f.detail)
}

// continueAfter goes on from the checkpoint that a segment's replay leads to, as a
// witness would, so state that a snapshot leaves out cannot build up.
func (a *author) continueAfter(r *rules, s *segment) *finding {
	checkpoint, f := r.replay(s)
	if f != nil {
		return f
	}
	return a.continueFrom(r, &s.head, checkpoint)
}

func (a *author) continueFrom(r *rules, last *head, checkpoint []byte) (f *finding) {
	a.draft = segment{head: head{epoch: r.epoch, member: last.member, number: last.number + 1, previous: last.digest()}, checkpoint: checkpoint}
	a.count, a.failures, a.careful = 0, 0, a.careful && a.failures > 0
	a.runner, f = r.begin(&a.draft)
	return f
}

// full says that the draft may have no room for another step.
func (a *author) full() bool {
	return a.count == maxSteps || len(a.draft.body) > a.maxStep || a.failures == maxRefusals
}

// add runs one input, and puts the step in the draft. If the error is ErrRefused,
// the machine is as it was, and the author can go on.
func (a *author) add(in letter) (step, error) {
	s, cause := a.attempt(in, a.careful)
	if cause != nil {
		a.failures++
		err := a.rewind()
		if err == nil && in.number != 0 {
			err = a.refuse(in)
		}
		return step{}, cmp.Or(err, fmt.Errorf("%w: %w", ErrRefused, cause))
	}
	for i := range s.outputs {
		if out := &s.outputs[i]; out.number != 0 {
			out.signature = a.sign(a.signer, forLetter, out.statement(a.names[a.draft.member], out.peer))
		}
	}
	a.note(&s)
	return s, nil
}

func (a *author) note(s *step) { a.draft.body, a.count = s.append(a.draft.body), a.count+1 }

// finish signs the draft and starts the next. It replays it first, so a machine
// that is not deterministic stops its member here, instead of getting it exposed.
func (a *author) finish() (*segment, error) {
	end, err := a.soundCheckpoint()
	if err != nil && !a.careful {
		return nil, errOvergrown
	} else if err != nil {
		return nil, err
	}
	s := a.draft
	s.end = sha256.Sum256(end)
	a.seal(&s, a.signer)
	if f := a.continueAfter(a.rules, &s); f != nil {
		return nil, fmt.Errorf("the machine is not deterministic, or its snapshot leaves out some state, so segment %d was not sent: %s", s.number, f.detail)
	}
	return &s, nil
}
