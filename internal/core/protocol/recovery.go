package protocol

import "github.com/witnesscast/witnesscast/internal/core/wire"

// Recovery: the paper's Algorithm 7, with two rules that it lacks. A member
// freezes at its RECOVER, and a REPLY stands for all of its sender's votes. One
// round shares RECOVER and REPLY, but neither the freeze nor the two echoes here.

// Timeout starts recovery, unless it has started or the instance is delivered.
func (in *Instance) Timeout(out *Outbox) {
	if !in.delivered {
		in.sendRecover(out)
		in.settle(out, in.own[recovery])
	}
}

// sendRecover tells everyone this member's last vote to the witnesses.
func (in *Instance) sendRecover(out *Outbox) {
	if in.Recovering() || in.rules.Sealed {
		return
	}
	in.recoverKind, in.own[recovery] = in.lastVote()
	out.Changed = true
	out.Votes = append(out.Votes, in.ownVote(recovery))
	in.countOwn(recovery)
	if in.rules.OneRound {
		// READY has waited for this, and may be for a value that the member did not echo.
		for _, v := range in.values {
			in.applyOneRoundRules(out, v)
		}
	}
}

func (in *Instance) lastVote() (wire.Kind, *Value) {
	switch first := in.values[0]; {
	case in.own[ready] != nil:
		return wire.KindRecoverReady, in.own[ready]
	case in.own[echo] != nil:
		return wire.KindRecoverEcho, in.own[echo]
	case in.committee == nil && in.own[fallbackEcho] != nil:
		return wire.KindRecoverEcho, in.own[fallbackEcho]
	case first.Header.Source == in.rules.Self:
		// Validity needs one RECOVER that names the value, whoever echoed it.
		return wire.KindRecoverEcho, first
	default:
		return wire.KindRecoverNone, nil
	}
}

// frozen: after its RECOVER, an undecided member sends no ECHO or READY to the
// witnesses. Otherwise they could validate one value while the RECOVERs, which
// say nothing of those later votes, let the fallback deliver another.
func (in *Instance) frozen() bool { return in.Recovering() }

// joinRecovery: on f+1 RECOVERs, an undecided member sends its own.
func (in *Instance) joinRecovery(out *Outbox) {
	if in.recovers >= in.rules.oneCorrect() && in.decided == nil {
		in.sendRecover(out)
	}
}

// replyToRecovers: a member that delivers answers each RECOVER that it has had.
func (in *Instance) replyToRecovers(out *Outbox, v *Value) {
	if in.recovers == 0 {
		return
	}
	for member := range wire.MemberID(in.rules.slots()) {
		if member != in.rules.Self && in.voted.Has(in.bit(recovery, member)) && !in.voted.Has(in.bit(reply, member)) {
			out.Votes = append(out.Votes, Vote{Kind: wire.KindReply, Value: v, Audience: OnePeer, Peer: member})
		}
	}
}

// decideOnReplies: on f+1 REPLYs, a member delivers.
func (in *Instance) decideOnReplies(v *Value) {
	if v.votes(reply) >= in.rules.oneCorrect() {
		in.decide(v, Recovered)
	}
}

// echoOnlyValue: on a quorum of RECOVERs that name one value only, a member
// echoes it to all.
func (in *Instance) echoOnlyValue(out *Outbox, v *Value) {
	if in.isOnlyValue(v) && in.endorses(v) {
		in.cast(out, fallbackEcho, v)
	}
}

func (in *Instance) isOnlyValue(v *Value) bool {
	return in.recovers >= in.rules.Quorum() && in.claimedValues == 1 && in.claimed == v
}

// echoOnReadyClaims, the f+1 echo: on f+1 RECOVERs that claim READY for a
// value, a member echoes it to all. Totality rests on this rule, so nothing but
// a missing body holds it back.
func (in *Instance) echoOnReadyClaims(out *Outbox, v *Value) {
	if in.hasReadyClaims(v) && v.HasBody {
		in.cast(out, fallbackEcho, v)
	}
}

func (in *Instance) hasReadyClaims(v *Value) bool {
	return int(v.readyClaims) >= in.rules.oneCorrect()
}

// echoCandidate is the value that a fallback echo would be for, or nil.
func (in *Instance) echoCandidate() *Value {
	for _, v := range in.values {
		if in.hasReadyClaims(v) || (in.isOnlyValue(v) && !in.convicted) {
			return v
		}
	}
	return nil
}

func (in *Instance) countRecover(kind wire.Kind, v *Value) {
	in.recovers++
	if v == nil {
		return
	}
	if v.tally[recovery]++; v.tally[recovery] == 1 {
		in.claimedValues++
		in.claimed = v
	}
	if kind == wire.KindRecoverReady {
		v.readyClaims++
	}
}

// countReply lets a REPLY stand for every vote that its sender would have gone
// on to cast, so that a delivered instance needs no memory.
func (in *Instance) countReply(from wire.MemberID, v *Value) {
	v.tally[reply]++
	in.count(from, wire.KindRecoverReady, v)
	in.count(from, wire.KindFallbackEcho, v)
	in.count(from, wire.KindFallbackReady, v)
}
