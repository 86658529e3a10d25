package audit

import (
	"errors"
	"fmt"
)

// An input is refused if the machine panics on it, gives outputs or a state beyond
// the limits, or a state that it cannot restore. The machine then stays as it was.
//
// A member's own input is refused to its caller, and never reaches the log. A letter
// must be taken before its sender's next, so the log notes the refusal as a step,
// which witnesses check like any other. A cluster of version 1 has no such step:
// there the letter waits, and its sender's later ones with it.

// maxRefusals bounds a segment's refusals, as each costs a witness a snapshot.
const maxRefusals = 16

// errOvergrown says that some step of a draft has left a state with no sound checkpoint.
var errOvergrown = errors.New("the draft has no checkpoint")

// pass counts a letter as taken.
func (r *runner) pass(in letter) {
	if from, found := r.members[in.peer]; found {
		r.counts[from] = tally{taken: in.number, sent: r.counts[from].sent}
	}
}

// attempt is take within every limit. It checks the state only if careful, as a
// snapshot may cost far more than a step. After an error the runner is spoilt.
func (r *runner) attempt(in letter, careful bool) (step, error) {
	s, err := r.take(in)
	if err != nil {
		return step{}, err
	}
	if size := len(s.append(nil)); size > r.maxStep {
		return step{}, fmt.Errorf("one input and its outputs take %d bytes, and this cluster's limit is %d; put out less, or make the cluster with larger messages", size, r.maxStep)
	}
	if careful {
		_, err = r.soundCheckpoint()
	}
	return s, err
}

// soundCheckpoint is one that the machine can restore.
func (r *runner) soundCheckpoint() ([]byte, error) {
	checkpoint, err := r.checkpoint()
	if err == nil {
		_, err = r.copyFrom(checkpoint)
	}
	return checkpoint, err
}

func (r *runner) copyFrom(snapshot []byte) (*runner, error) {
	run, err := r.newRunner(r.member)
	if err == nil {
		err = run.restore(snapshot)
	}
	return run, err
}

// checkRefusal tries the input on a copy of the machine.
func (r *runner) checkRefusal(in letter) *finding {
	if r.trustsRefusals {
		r.pass(in)
		return nil
	}
	before, err := r.snapshot()
	var trial *runner
	if err == nil {
		trial, err = r.copyFrom(before)
	}
	if err != nil {
		return found(FalseCheckpoint, "its state cannot be copied: %v", err)
	}
	if _, err := trial.attempt(in, true); err == nil {
		return found(WrongOutput, "it refused an input that the machine takes")
	}
	r.pass(in)
	return nil
}

// rewind gives the author the machine that its draft leads to.
func (a *author) rewind() error {
	run, f := a.begin(&a.draft)
	if f != nil {
		return fmt.Errorf("the machine is not deterministic: %s", f.detail)
	}
	steps, _ := a.readSteps(a.draft.body)
	for _, s := range steps {
		if s.refused {
			run.pass(s.input)
		} else if _, err := run.take(s.input); err != nil {
			return fmt.Errorf("the machine is not deterministic: %w", err)
		}
	}
	a.runner = run
	return nil
}

// refuse puts a letter's refusal in the draft, if the log can hold one.
func (a *author) refuse(in letter) error {
	if !a.extended {
		return nil
	}
	// Even counting the letter may make the checkpoint too large.
	a.pass(in)
	if _, err := a.soundCheckpoint(); err != nil {
		return a.rewind()
	}
	a.note(&step{input: in, refused: true})
	return nil
}

// startOver empties a draft that is overgrown, so that the culprit can be found.
func (a *author) startOver() error {
	a.draft.body, a.count, a.failures, a.careful = nil, 0, 0, true
	return a.rewind()
}
