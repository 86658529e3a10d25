package audit

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

// runner is a member's machine, with the count of its letters. A member and its
// witnesses use the same, so they cannot disagree on the rules.
type runner struct {
	*rules
	member  wire.MemberID
	machine Machine
	counts  map[wire.MemberID]tally
}

// tally counts the letters from one member to another, or between them.
type tally struct{ taken, sent uint64 }

func (r *rules) newRunner(member wire.MemberID) (*runner, error) {
	run := &runner{rules: r, member: member, counts: map[wire.MemberID]tally{}}
	return run, guard("New", func() { run.machine = r.New(r.names[member]) })
}

// take gives the machine one input, and returns the step with no signatures yet.
func (r *runner) take(in letter) (step, error) {
	r.pass(in)
	var outputs []Output
	if err := guard("Apply", func() { outputs = r.machine.Apply(Input{From: in.peer, Data: private(in.data)}) }); err != nil {
		return step{}, err
	}
	if len(outputs) > maxOutputs {
		return step{}, fmt.Errorf("the machine gave %d outputs for one input, and the limit is %d", len(outputs), maxOutputs)
	}
	s := step{input: in}
	for _, out := range outputs {
		if len(out.Data) > r.maxData || len(out.To) > maxToBytes {
			return step{}, fmt.Errorf("the machine gave an output with %d bytes of Data and %d of To, and the limits are %d and %d", len(out.Data), len(out.To), r.maxData, maxToBytes)
		}
		l := letter{peer: out.To, data: private(out.Data)}
		if to, found := r.members[out.To]; found {
			l.number = r.counts[to].sent + 1
			r.counts[to] = tally{taken: r.counts[to].taken, sent: l.number}
		}
		s.outputs = append(s.outputs, l)
	}
	return s, nil
}

// private copies bytes, so that the machine cannot change them for us. Nil and
// empty, or a spare capacity, must not tell a first run from a replay.
func private(data []byte) []byte { return append(make([]byte, 0, len(data)), data...) }

// snapshot is a checkpoint of any size.
func (r *runner) snapshot() ([]byte, error) {
	dst := binary.AppendUvarint(nil, uint64(len(r.counts)))
	for _, peer := range slices.Sorted(maps.Keys(r.counts)) {
		dst = derived.AppendNumbers(dst, uint64(peer), r.counts[peer].taken, r.counts[peer].sent)
	}
	err := guard("Snapshot", func() { dst = append(dst, r.machine.Snapshot()...) })
	return dst, err
}

func (r *runner) checkpoint() ([]byte, error) {
	dst, err := r.snapshot()
	if err != nil {
		return nil, err
	}
	if len(dst) > r.maxCheckpoint {
		return nil, fmt.Errorf("the machine's checkpoint has %d bytes, and this cluster's limit is %d; keep less state, or make the cluster with larger messages", len(dst), r.maxCheckpoint)
	}
	return dst, nil
}

func (r *runner) restore(checkpoint []byte) (err error) {
	d := wire.NewDecoder(checkpoint)
	for range d.Length(len(r.names), 3) {
		peer := r.readMember(d)
		r.counts[peer] = tally{taken: d.Uvarint(), sent: d.Uvarint()}
	}
	snapshot := d.Rest()
	if err := d.Finish(); err != nil {
		return err
	}
	panicked := guard("Restore", func() { err = r.machine.Restore(private(snapshot)) })
	return errors.Join(panicked, err)
}

// guard keeps a faulty member's bytes from crashing a witness.
func guard(method string, call func()) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the machine's %s panicked: %v", method, cause)
		}
	}()
	call()
	return nil
}
