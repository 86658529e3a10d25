package protocol

import (
	"github.com/witnesscast/witnesscast/internal/core/bitset"
	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/core/witness"
)

// Rules are what all of one member's instances have in common.
type Rules struct {
	Self    wire.MemberID
	Members int
	// Slots bounds the members' numbers, if some have left. It may be zero.
	Slots  int
	Faults int
	// Threshold is k, the number of witnesses that a member must hear.
	Threshold int
	// OneRound selects the rules of oneround.go.
	OneRound bool
	// Sealed ends this member's votes, in all instances. It still counts others', and delivers.
	Sealed bool
}

func (r *Rules) slots() int { return max(r.Slots, r.Members) }

// Quorum is the least size at which any two sets share a correct member.
func (r *Rules) Quorum() int { return (r.Members+r.Faults)/2 + 1 }

// oneCorrect is the least size at which a set holds a correct member.
func (r *Rules) oneCorrect() int { return r.Faults + 1 }

// Value is something that the source has signed for this instance.
type Value struct {
	Header *wire.Header
	Digest wire.Digest
	// HasBody says that the body is stored. Contents then describes it.
	HasBody  bool
	Contents wire.Contents
	// Notified says that the source's NOTIFY brought it, and with it Share.
	Notified bool
	Share    []byte

	tally [phaseCount]uint16
	// readyClaims counts the RECOVERs that say their sender sent READY for it.
	readyClaims uint16
}

// Path is the way in which a member came to deliver an instance.
type Path uint8

// The paths. An instance counts as Recovered once this member has sent RECOVER,
// even if the witnesses then get there first.
const (
	Witnessed Path = iota + 1
	Bracha
	Recovered
	CaughtUp
)

func (p Path) String() string {
	return [...]string{"open", "witnessed", "bracha", "recovered", "caught up"}[p]
}

// Instance is the state of one broadcast at one member.
type Instance struct {
	rules     *Rules
	committee *witness.Committee // nil under Bracha's protocol
	// values holds the first header seen, and those that a counted vote names.
	// A sender counts once per phase, which bounds it.
	values []*Value
	// voted has a bit for each phase and sender.
	voted bitset.Set
	// own is this member's vote in each phase. A RECOVER for no value leaves nil.
	own [phaseCount]*Value
	// recoverKind is the RECOVER that this member sent, or zero.
	recoverKind wire.Kind

	recovers      int    // members whose RECOVER or REPLY has come
	claimedValues int    // distinct values that those name
	claimed       *Value // one of them

	expired, convicted, paused bool

	decided   *Value
	decidedBy Path
	delivered bool
}

// New opens an instance on its first valid header. The committee is nil under
// Bracha's protocol, and is otherwise fixed from here on.
func New(rules *Rules, committee *witness.Committee, header *wire.Header, digest wire.Digest) *Instance {
	in := blank(rules, committee)
	in.add(header, digest)
	return in
}

func blank(rules *Rules, committee *witness.Committee) *Instance {
	return &Instance{rules: rules, committee: committee, voted: bitset.New(int(phaseCount) * rules.slots())}
}

// Notify takes the source's NOTIFY, and reports whether to store its body.
// Only the first NOTIFY is endorsed.
func (in *Instance) Notify(out *Outbox, header *wire.Header, digest wire.Digest, contents wire.Contents, share []byte) (keep bool) {
	if in.delivered || in.Notified() != nil {
		return in.Body(out, digest, contents)
	}
	v := in.add(header, digest)
	keep = !v.HasBody
	v.HasBody, v.Contents, v.Notified, v.Share = true, contents, true, share
	out.Changed = true
	in.settle(out, v)
	return keep
}

// Body takes a body from any member, and reports whether to store it. One that
// no rule is waiting for is turned down, so peers cannot fill the disk.
func (in *Instance) Body(out *Outbox, digest wire.Digest, contents wire.Contents) (keep bool) {
	v := in.Wants()
	if v == nil || v.Digest != digest {
		return false
	}
	v.HasBody, v.Contents = true, contents
	out.Changed = true
	in.settle(out, v)
	return true
}

// Vouch says that f+1 members have delivered this value. It overrules a decision that
// still lacks its body, which only a captured committee can have made for another value.
// That value is not in the log.
func (in *Instance) Vouch(out *Outbox, header *wire.Header, digest wire.Digest) {
	if in.decided == nil || (!in.delivered && in.decided.Digest != digest) {
		v := in.add(header, digest)
		in.decided, in.decidedBy = v, CaughtUp
		in.settle(out, v)
	}
}

// LoseBody says that a restored instance's body is gone from the disk. The member's
// votes stand, and it needs the body again to deliver.
func (in *Instance) LoseBody(v *Value) {
	v.HasBody, v.Notified = false, false
	in.delivered = in.delivered && in.decided != v
}

// Expire ends this member's trust in its witnesses. It still serves as one.
func (in *Instance) Expire() { in.expired = true }

// Convict withholds the two echoes that rest on the source's word alone.
func (in *Instance) Convict() { in.convicted = true }

// Pause holds back the same two echoes as Convict, until Resume.
func (in *Instance) Pause() { in.paused = true }

// Resume ends a Pause.
func (in *Instance) Resume(out *Outbox) {
	in.paused = false
	for _, v := range in.values {
		in.settle(out, v)
	}
}

// Values lists the known values, first seen first. Callers must not change them.
func (in *Instance) Values() []*Value { return in.values }

// Find returns the value with this digest, or nil.
func (in *Instance) Find(digest wire.Digest) *Value {
	for _, v := range in.values {
		if v.Digest == digest {
			return v
		}
	}
	return nil
}

// Notified returns the value that the source's NOTIFY brought, or nil.
func (in *Instance) Notified() *Value {
	for _, v := range in.values {
		if v.Notified {
			return v
		}
	}
	return nil
}

// Wants returns the value whose missing body holds back a rule, or nil.
func (in *Instance) Wants() *Value {
	v := in.decided
	if v == nil && in.own[fallbackEcho] == nil && !in.rules.OneRound {
		v = in.echoCandidate()
	}
	if v == nil || v.HasBody {
		return nil
	}
	return v
}

// Decided reports whether the value is fixed, though its body may be missing.
func (in *Instance) Decided() bool { return in.decided != nil }

// Delivered returns the delivered value, or nil while the instance is open.
func (in *Instance) Delivered() *Value {
	if !in.delivered {
		return nil
	}
	return in.decided
}

// Path is how the instance was delivered.
func (in *Instance) Path() Path {
	if in.Recovering() && in.decidedBy != CaughtUp {
		return Recovered
	}
	return in.decidedBy
}

// Validated reports whether the witnesses decided it, in time or not.
func (in *Instance) Validated() bool { return in.decidedBy == Witnessed }

// Recovering reports whether this member has sent RECOVER.
func (in *Instance) Recovering() bool { return in.recoverKind != 0 }

// Committee is the instance's committee, or nil under Bracha's protocol.
func (in *Instance) Committee() *witness.Committee { return in.committee }

func (in *Instance) add(header *wire.Header, digest wire.Digest) *Value {
	v := in.Find(digest)
	if v == nil {
		v = &Value{Header: header, Digest: digest}
		in.values = append(in.values, v)
	}
	return v
}

// settle applies the rules that v's state, or the instance's, may have enabled,
// until none is left. One vote of our own can enable the next. v may be nil.
func (in *Instance) settle(out *Outbox, v *Value) {
	for cast := -1; cast != len(out.Votes) && !in.delivered; {
		cast = len(out.Votes)
		if v != nil {
			in.applyValueRules(out, v)
		}
		if in.recovers > 0 {
			in.joinRecovery(out)
			if in.claimed != nil && in.claimed != v {
				in.applyValueRules(out, in.claimed)
			}
		}
		in.deliver(out)
	}
}

func (in *Instance) applyValueRules(out *Outbox, v *Value) {
	if in.rules.OneRound {
		in.applyOneRoundRules(out, v)
	} else {
		in.applyTwoRoundRules(out, v)
	}
}

func (in *Instance) applyTwoRoundRules(out *Outbox, v *Value) {
	if in.committee != nil {
		in.echoToWitnesses(out, v)
		in.readyAsWitness(out, v)
		in.readyToWitnesses(out, v)
		in.validateAsWitness(out, v)
		in.decideOnValidates(v)
	} else {
		in.echoToAll(out, v)
	}
	if in.recovers > 0 {
		in.decideOnReplies(v)
		in.echoOnReadyClaims(out, v)
		in.echoOnlyValue(out, v)
	}
	in.readyToAll(out, v)
	in.decideOnReadies(v)
}

// endorses reports whether this member will put its name to v on the source's
// word alone. Each such member holds the body and a share of any secret.
func (in *Instance) endorses(v *Value) bool {
	hasShare := v.Notified || v.Header.Commitment == nil
	return v.HasBody && hasShare && !in.convicted && !in.paused
}

func (in *Instance) decide(v *Value, by Path) {
	if in.decided == nil {
		in.decided, in.decidedBy = v, by
	}
}

// deliver ends the instance once the decided value's body is here. The member
// then forgets it, so it first says all that others may be waiting to hear.
func (in *Instance) deliver(out *Outbox) {
	v := in.decided
	if v == nil || !v.HasBody {
		return
	}
	in.delivered, out.Changed = true, true
	switch {
	case in.rules.OneRound:
		in.payOneRoundDebts(out, v)
	case in.committee != nil:
		in.payWitnessedDebts(out, v)
	default:
		in.payBrachaDebts(out, v)
	}
	in.replyToRecovers(out, v)
}
