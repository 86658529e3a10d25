package protocol

import "github.com/witnesscast/witnesscast/internal/core/wire"

// phase is a kind of vote that each member may cast once.
type phase uint8

const (
	echo phase = iota
	witnessReady
	ready
	validate
	fallbackEcho
	fallbackReady
	recovery
	reply

	phaseCount
)

// The first six phases are in the order of their kinds.
func (p phase) kind() wire.Kind { return wire.KindEcho + wire.Kind(p) }

func phaseOf(kind wire.Kind) phase {
	switch {
	case kind.IsVote():
		return phase(kind - wire.KindEcho)
	case kind == wire.KindReply:
		return reply
	default:
		return recovery
	}
}

// Audience is whom a vote is for. It never needs to reach its own sender.
type Audience uint8

// The audiences.
const (
	Everyone Audience = iota
	Witnesses
	OnePeer
)

// Vote is something to send. Value is nil only in a RECOVER for no value.
type Vote struct {
	Kind     wire.Kind
	Value    *Value
	Audience Audience
	Peer     wire.MemberID // for OnePeer
}

// Outbox gathers what an input gave rise to.
type Outbox struct {
	Votes []Vote
	// Changed says that the Record must be stored before Votes are sent.
	Changed bool
}

// Reset empties the outbox, and keeps its memory.
func (o *Outbox) Reset() { o.Votes, o.Changed = o.Votes[:0], false }

// Outcome is what became of a peer's vote.
type Outcome uint8

// The outcomes.
const (
	Counted Outcome = iota
	// Ignored is a repeat, a vote in a role that the sender lacks, or a late one.
	Ignored
	// NeedsHeader is a vote that would count, for a value that is not known.
	NeedsHeader
)

// Receive takes a peer's vote, RECOVER or REPLY. header may be nil. A vote
// counts only for a value whose signed header is here: otherwise one faulty
// member could invent a second value, and block the only-value echo.
func (in *Instance) Receive(out *Outbox, from wire.MemberID, kind wire.Kind, digest wire.Digest, header *wire.Header) Outcome {
	p := phaseOf(kind)
	if in.delivered || !in.hears(from, p) || in.voted.Has(in.bit(p, from)) {
		return Ignored
	}
	var v *Value
	if kind != wire.KindRecoverNone {
		if v = in.Find(digest); v == nil && header == nil {
			return NeedsHeader
		} else if v == nil {
			v = in.add(header, digest)
		}
	}
	in.count(from, kind, v)
	in.settle(out, v)
	return Counted
}

// hears reports whether sender and this member have the roles that p asks for.
func (in *Instance) hears(sender wire.MemberID, p phase) bool {
	if in.rules.OneRound && (p == witnessReady || p == ready) {
		return false
	}
	switch p {
	case echo, ready:
		return in.isWitness()
	case witnessReady, validate:
		return in.committee != nil && in.committee.W.Has(int(sender))
	default:
		return true
	}
}

func (in *Instance) isWitness() bool {
	return in.committee != nil && in.committee.V.Has(int(in.rules.Self))
}

func (in *Instance) bit(p phase, member wire.MemberID) int {
	return int(member)*int(phaseCount) + int(p)
}

// count tallies a vote, unless its sender has voted in that phase.
func (in *Instance) count(from wire.MemberID, kind wire.Kind, v *Value) {
	p := phaseOf(kind)
	if !in.voted.Add(in.bit(p, from)) {
		return
	}
	switch p {
	case recovery:
		in.countRecover(kind, v)
	case reply:
		in.countReply(from, v)
	default:
		v.tally[p]++
	}
}

func (v *Value) votes(p phase) int { return int(v.tally[p]) }

// cast sends this member's vote in p, unless it has one or is sealed.
func (in *Instance) cast(out *Outbox, p phase, v *Value) {
	if in.own[p] != nil || in.rules.Sealed {
		return
	}
	in.own[p], out.Changed = v, true
	out.Votes = append(out.Votes, in.ownVote(p))
	in.countOwn(p)
}

func (in *Instance) hasCast(p phase) bool {
	return in.own[p] != nil || (p == recovery && in.Recovering())
}

func (in *Instance) ownVote(p phase) Vote {
	switch p {
	case echo, ready:
		return Vote{Kind: p.kind(), Value: in.own[p], Audience: Witnesses}
	case recovery:
		return Vote{Kind: in.recoverKind, Value: in.own[p]}
	default:
		return Vote{Kind: p.kind(), Value: in.own[p]}
	}
}

func (in *Instance) countOwn(p phase) {
	if in.hears(in.rules.Self, p) {
		in.count(in.rules.Self, in.ownVote(p).Kind, in.own[p])
	}
}

// Resend repeats every vote that this member has cast.
func (in *Instance) Resend(out *Outbox) {
	for p := range phaseCount {
		if in.hasCast(p) {
			out.Votes = append(out.Votes, in.ownVote(p))
		}
	}
}
