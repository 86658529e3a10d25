package audit

import (
	"crypto/sha256"
	"fmt"

	"github.com/witnesscast/witnesscast/internal/core/wire"
)

// author writes one member's log, a segment at a time.
type author struct {
	*runner
	signer signer
	draft  segment
	count  int // of the draft's steps
}

// newAuthor continues a log after its last segment, or begins one if that is nil.
func newAuthor(r *rules, self wire.MemberID, by signer, last *segment) (*author, error) {
	a := &author{signer: by}
	if last != nil {
		if f := a.continueAfter(r, last); f != nil {
			return nil, fmt.Errorf("this member's segment %d does not replay (%s: %s); run the machine that wrote it, or give the spec a new Name", last.number, f.fault, f.detail)
		}
		return a, nil
	}
	var err error
	if a.runner, err = r.newRunner(self); err != nil {
		return nil, err
	}
	a.draft.head = head{member: self, number: 1}
	a.draft.checkpoint, err = a.checkpoint()
	return a, err
}

// continueAfter goes on with the machine that replayed a segment, as a witness's
// would, so state that a snapshot leaves out cannot build up.
func (a *author) continueAfter(r *rules, s *segment) *finding {
	run, f := r.replay(s)
	if f != nil {
		return f
	}
	checkpoint, err := run.checkpoint()
	if err != nil || sha256.Sum256(checkpoint) != s.end {
		return found(FalseCheckpoint, "two snapshots of one state differ")
	}
	a.runner, a.count = run, 0
	a.draft = segment{head: head{member: s.member, number: s.number + 1, previous: s.digest()}, checkpoint: checkpoint}
	return nil
}

// full says that the draft may have no room for another step.
func (a *author) full() bool { return a.count == maxSteps || len(a.draft.body) > a.maxStep }

// add runs one input, and puts the step in the draft.
func (a *author) add(in letter) (step, error) {
	s, err := a.take(in)
	if err != nil {
		return step{}, err
	}
	for i := range s.outputs {
		if out := &s.outputs[i]; out.number != 0 {
			out.signature = a.sign(a.signer, forLetter, out.statement(a.names[a.draft.member], out.peer))
		}
	}
	before := len(a.draft.body)
	a.draft.body, a.count = s.append(a.draft.body), a.count+1
	if size := len(a.draft.body) - before; size > a.maxStep {
		return step{}, fmt.Errorf("one input and its outputs take %d bytes, and this cluster's limit is %d; put out less, or make the cluster with larger messages", size, a.maxStep)
	}
	return s, nil
}

// finish signs the draft and starts the next. It replays it first, so a machine
// that is not deterministic stops its member here, instead of getting it exposed.
func (a *author) finish() (*segment, error) {
	end, err := a.checkpoint()
	if err != nil {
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
