package audit

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// Fault is a way to break a specification.
type Fault string

// The faults that a proof can show.
const (
	// WrongOutput is an output that was changed, added or left out.
	WrongOutput Fault = "wrong output"
	// InventedInput is an input that its sender never signed, or one taken twice
	// or out of order.
	InventedInput Fault = "invented input"
	// FalseCheckpoint is a state that the steps before it do not lead to.
	FalseCheckpoint Fault = "false checkpoint"
	// ForkedLog is a pair of segments that cannot be in one log.
	ForkedLog Fault = "forked log"
	// MalformedSegment is a signed segment that cannot be read.
	MalformedSegment Fault = "malformed segment"
)

// Exposure shows that a member broke its specification.
type Exposure struct {
	Member  string
	Fault   Fault
	Segment uint64
	// Detail says what is wrong with that segment, in words that are safe to print.
	Detail string
	// Proof is all that Verify needs, beside the cluster and the Spec.
	Proof []byte
}

// String sums up the exposure in a line.
func (e Exposure) String() string {
	return fmt.Sprintf("%s: %s in segment %d: %s", e.Member, e.Fault, e.Segment, e.Detail)
}

// ErrNoProof is the cause of every refusal of a proof.
var ErrNoProof = errors.New("this proves no fault")

// Verify checks a proof, and returns what it shows. It needs no network. The cluster
// is that of the proof's epoch, or a later one in which the culprit has the same key.
// Only the proof's own epoch can show that an input was wrongly refused.
func Verify(cluster *witnesscast.Cluster, spec Spec, proof []byte) (Exposure, error) {
	r, err := rulesOfFile(cluster, spec)
	if err != nil {
		return Exposure{}, err
	}
	exposure, err := r.judge(proof)
	// An editor or a shell may have ended the file with a newline.
	for _, lineEnd := range []string{"\n", "\r\n"} {
		if trimmed, found := bytes.CutSuffix(proof, []byte(lineEnd)); found && err != nil {
			if exposure, err := r.judge(trimmed); err == nil {
				return exposure, nil
			}
		}
	}
	return exposure, err
}

func (r *rules) judge(proof []byte) (Exposure, error) {
	if len(proof) > 0 && proof[0] != version {
		return Exposure{}, fmt.Errorf("%w: it is not a proof of version %d, which this release reads", ErrNoProof, version)
	}
	epoch := epochOf(proof)
	if epoch > r.epoch {
		return Exposure{}, fmt.Errorf("%w: it is of epoch %d, and the cluster file of epoch %d; use a later file", ErrNoProof, epoch, r.epoch)
	}
	var advice string
	if epoch < r.epoch {
		advice = fmt.Sprintf("; or it needs the cluster file of its own epoch, %d", epoch)
	}
	if s, ok := r.openSegment(proof); ok && !s.light {
		if _, f := r.replay(s); f != nil {
			return r.exposure(&s.head, f, proof), nil
		}
		return Exposure{}, fmt.Errorf("%w: segment %d of %s follows the specification%s", ErrNoProof, s.number, r.names[s.member], advice)
	}
	// Both heads must bear one key: a new key may sign anew what a cut has dropped.
	d := wire.NewDecoder(proof)
	_, kind, first, second := d.Byte(), d.Byte(), r.readHead(d), r.readHead(d)
	if kind != kindHeads || d.Finish() != nil || !r.signed(&first) || !r.signed(&second) {
		return Exposure{}, fmt.Errorf("%w: it is damaged, or for another cluster or another spec's name%s", ErrNoProof, advice)
	}
	if f := compareHeads(&first, &second); f != nil {
		return r.exposure(&second, f, proof), nil
	}
	return Exposure{}, fmt.Errorf("%w: its two segments can be in one log", ErrNoProof)
}

func (r *rules) exposure(h *head, f *finding, proof []byte) Exposure {
	return Exposure{Member: r.names[h.member], Fault: f.fault, Segment: h.number, Detail: textfile.Printable(f.detail), Proof: proof}
}

func headsProof(first, second *head) []byte {
	return second.appendHead(first.appendHead([]byte{version, kindHeads}))
}

// accusation carries a proof to the members that did not find it themselves. It is
// signed, so that no other client of a node can use up the node's one hearing.
type accusation struct {
	accused wire.MemberID
	proof   []byte
}

func (r *rules) encodeAccusation(a accusation, by signer) []byte {
	data := wire.AppendBytes(wire.AppendBytes([]byte{version, kindAccusation}, []byte(r.names[a.accused])), a.proof)
	signature := r.sign(by, forAccusation, data)
	return append(data, signature[:]...)
}

func (r *rules) openAccusation(accuser wire.MemberID, data []byte) (a accusation, ok bool) {
	d := wire.NewDecoder(data)
	if d.Byte() != version || d.Byte() != kindAccusation {
		return a, false
	}
	a.accused, ok = r.members[string(d.Bytes(maxToBytes))]
	a.proof = d.Bytes(len(data))
	var signature [64]byte
	d.Fill(signature[:])
	return a, ok && d.Finish() == nil && r.verify(accuser, forAccusation, data[:len(data)-len(signature)], signature)
}
