package audit

import (
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/derived"
)

const (
	// version starts every message and proof. It covers the limits too, since they
	// decide what is a fault.
	version = 1

	// epochVersion starts a head that names its epoch, as all do after epoch 0.
	epochVersion = 2

	// extendedVersion is the first version of a cluster whose logs may hold refusals
	// and light segments. In an earlier one, a member's release may know neither.
	extendedVersion = 2

	maxNameBytes = 64
	maxToBytes   = 255
	maxSteps     = 4096 // in a segment
	maxOutputs   = 4096 // of a step
	// headroom is left in a message for a head, and for an accusation around it.
	headroom        = 1024
	minMessageBytes = 16 << 10
)

// What a signature can be for.
const (
	forHead       = "head"
	forLetter     = "letter"
	forAccusation = "accusation"
)

// roster is the part of a cluster that an audit needs.
type roster interface {
	Members() []string
	MaxMessageBytes() int
	Version() int
	Verify(member, purpose string, data, signature []byte) bool
}

// signer is the part of a node that speaks for its member.
type signer interface {
	Sign(purpose string, data []byte) []byte
}

// rules is all that it takes to judge a log. It never changes.
type rules struct {
	Spec
	roster   roster
	names    []string
	members  map[string]wire.MemberID
	extended bool
	// epoch is the first with these rules, and earlier gives those of one before.
	epoch   uint32
	earlier func(epoch uint32) *rules
	// verifyLetter also takes former keys, since a letter may wait through a change.
	verifyLetter func(member, purpose string, data, signature []byte) bool
	hasLeft      func(member int) bool
	// trustsRefusals says that the limits may be higher than the epoch's were.
	trustsRefusals bool
	// A segment's body has room for a checkpoint, and for two of the largest steps.
	maxBody, maxCheckpoint, maxStep, maxData int
}

func checkSetup(cluster roster, spec Spec) error {
	switch {
	case spec.Name == "" || len(spec.Name) > maxNameBytes || !utf8.ValidString(spec.Name):
		return fmt.Errorf("the spec's Name must be 1 to %d bytes of text", maxNameBytes)
	case spec.New == nil:
		return errors.New("the spec has no New function")
	case cluster.MaxMessageBytes() < minMessageBytes:
		return fmt.Errorf("this cluster's messages hold %d bytes, and an audit needs %d; make the cluster with a higher limit", cluster.MaxMessageBytes(), minMessageBytes)
	}
	return nil
}

// buildRules gives those of epoch 0.
func buildRules(cluster roster, spec Spec) *rules {
	room := cluster.MaxMessageBytes() - headroom
	r := &rules{Spec: spec, roster: cluster, names: cluster.Members(), members: map[string]wire.MemberID{},
		verifyLetter: cluster.Verify, hasLeft: func(int) bool { return false },
		extended: cluster.Version() >= extendedVersion,
		maxBody:  room, maxCheckpoint: room / 2, maxStep: room / 4, maxData: cluster.MaxMessageBytes() / 16}
	for i, name := range r.names {
		r.members[name] = wire.MemberID(i)
	}
	return r
}

func (s Spec) topic() string { return derived.AuditTopics + s.Name }

func (r *rules) sign(s signer, use string, data []byte) [64]byte {
	return [64]byte(s.Sign(r.purpose(use), data))
}

func (r *rules) verify(member wire.MemberID, use string, data []byte, signature [64]byte) bool {
	return r.roster.Verify(r.names[member], r.purpose(use), data, signature[:])
}

func (r *rules) purpose(use string) string { return "audit/" + use + "/" + r.Name }

func (r *rules) readMember(d *wire.Decoder) wire.MemberID {
	return wire.MemberID(d.Count(len(r.names) - 1))
}
