package audit

import (
	"bytes"
	"crypto/sha256"
	"fmt"

	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// finding is a fault, and where it is.
type finding struct {
	fault  Fault
	detail string
}

func found(fault Fault, format string, args ...any) *finding {
	return &finding{fault, fmt.Sprintf(format, args...)}
}

// replay runs a segment from its checkpoint, and returns the checkpoint at its end. A
// correct member signs only what has passed this very check.
func (r *rules) replay(s *segment) ([]byte, *finding) {
	r = r.at(s.epoch)
	steps, ok := r.readSteps(s.body)
	if !ok {
		return nil, found(MalformedSegment, "its steps cannot be read")
	}
	run, f := r.begin(s)
	if f != nil {
		return nil, f
	}
	for i := range steps {
		if f := run.check(r.names[s.member], &steps[i]); f != nil {
			return nil, found(f.fault, "step %d: %s", i+1, f.detail)
		}
	}
	end, err := run.checkpoint()
	switch {
	case err != nil:
		return nil, found(FalseCheckpoint, "at its end, %v", err)
	case sha256.Sum256(end) != s.end:
		return nil, found(FalseCheckpoint, "its steps lead to another state than it claims")
	}
	return end, nil
}

func (r *rules) begin(s *segment) (*runner, *finding) {
	run, err := r.newRunner(s.member)
	if err == nil && s.number > 1 {
		err = run.restore(s.checkpoint)
	}
	if err != nil {
		return nil, found(FalseCheckpoint, "its checkpoint cannot be restored: %v", err)
	}
	if s.number == 1 {
		if first, err := run.checkpoint(); err != nil || !bytes.Equal(first, s.checkpoint) {
			return nil, found(FalseCheckpoint, "it does not start from the machine's first state")
		}
	}
	return run, nil
}

func (r *runner) check(member string, claimed *step) *finding {
	if f := r.checkInput(member, &claimed.input); f != nil {
		return f
	}
	if claimed.refused {
		return r.checkRefusal(claimed.input)
	}
	due, err := r.take(claimed.input)
	if err != nil {
		return found(WrongOutput, "%v", err)
	}
	if len(due.outputs) != len(claimed.outputs) {
		return found(WrongOutput, "it has %d outputs, and the machine gives %d", len(claimed.outputs), len(due.outputs))
	}
	for i, want := range due.outputs {
		switch got := &claimed.outputs[i]; {
		case got.peer != want.peer || !bytes.Equal(got.data, want.data):
			return found(WrongOutput, "it put out %s, and the machine gives %s", got, &want)
		case got.number != want.number || (got.number != 0 && !r.authentic(got, member, got.peer)):
			return found(WrongOutput, "the output %s is not duly numbered and signed", got)
		}
	}
	return nil
}

func (r *runner) checkInput(member string, in *letter) *finding {
	from, isMember := r.members[in.peer]
	switch {
	case in.peer == "" && in.number == 0:
		return nil
	case !isMember || !r.authentic(in, in.peer, member):
		return found(InventedInput, "%s did not send it %s", textfile.Quote(in.peer), textfile.Quote(string(in.data)))
	case in.number != r.counts[from].taken+1:
		return found(InventedInput, "it took input %d from %s, when %d was next", in.number, in.peer, r.counts[from].taken+1)
	}
	return nil
}

// String describes an output.
func (l *letter) String() string {
	return textfile.Quote(string(l.data)) + " for " + textfile.Quote(l.peer)
}

// compareHeads finds what is wrong between two heads of one member, the second of
// which has the same number or the next.
func compareHeads(first, second *head) *finding {
	same, next := second.number == first.number, second.number-1 == first.number
	switch {
	case first.member != second.member:
		return nil
	case same && first.digest() != second.digest():
		return found(ForkedLog, "the member signed two segments with this number")
	case next && second.previous != first.digest():
		return found(ForkedLog, "it continues another segment than the one before it")
	case next && second.start != first.end:
		return found(FalseCheckpoint, "it does not start where the one before it ended")
	}
	return nil
}
