package protocol

// One round of votes, with witnesses or without. A member echoes once, and a
// wide quorum of those echoes decides. Recovery is Bracha's protocol on that same
// echo, so it needs no freeze and no echo of its own.

// WideQuorum is the least size at which a set holds a quorum of correct members.
func (r *Rules) WideQuorum() int { return r.Quorum() + r.Faults }

// echoesSuffice reports whether the correct members alone make up a wide quorum,
// which is so exactly when n > 5f.
func (r *Rules) echoesSuffice() bool { return r.Members-r.Faults >= r.WideQuorum() }

func (in *Instance) applyOneRoundRules(out *Outbox, v *Value) {
	in.echoOnce(out, v)
	in.decideOnEchoes(v)
	if in.committee != nil {
		in.repeatEcho(out)
		in.validateOnEchoes(out, v)
		in.decideOnValidates(v)
	}
	in.decideOnReplies(v)
	if in.owesReady() {
		in.readyToAll(out, v)
	}
	in.decideOnReadies(v)
}

// echoPhase is the phase of a member's one echo: to V if there are witnesses, and
// otherwise to all.
func (in *Instance) echoPhase() phase {
	if in.committee == nil {
		return fallbackEcho
	}
	return echo
}

// echoOnce: on the source's NOTIFY, a member sends ECHO, even after its RECOVER.
// Both paths count this one vote, so they cannot part.
func (in *Instance) echoOnce(out *Outbox, v *Value) {
	if v.Notified && in.endorses(v) {
		in.cast(out, in.echoPhase(), v)
	}
}

// repeatEcho: in recovery, a member sends its echo to all. A conviction does not
// stop it: someone may have delivered on that echo.
func (in *Instance) repeatEcho(out *Outbox) {
	if in.Recovering() && in.own[echo] != nil {
		in.cast(out, fallbackEcho, in.own[echo])
	}
}

// validateOnEchoes: on a wide quorum of ECHOs, a witness sends VALIDATE to all.
// Recovery would finish on the correct ones among them, and on no other value.
func (in *Instance) validateOnEchoes(out *Outbox, v *Value) {
	if v.votes(echo) >= in.rules.WideQuorum() {
		in.cast(out, validate, v)
	}
}

// decideOnEchoes: a member that hears a wide quorum of ECHOs itself delivers, for
// the same reason. It need trust no witness for that.
func (in *Instance) decideOnEchoes(v *Value) {
	switch {
	case v.votes(in.echoPhase()) < in.rules.WideQuorum():
	case in.committee == nil:
		in.decide(v, Bracha)
	default:
		in.decide(v, Witnessed)
	}
}

// owesReady: READY waits for recovery, or it would bring the n² messages back.
// But where the faulty can spoil a wide quorum by silence, it goes at once.
func (in *Instance) owesReady() bool { return in.Recovering() || !in.rules.echoesSuffice() }

// payOneRoundDebts sends the votes that a member which delivers early still owes.
// Those in recovery need none: they get its REPLY.
func (in *Instance) payOneRoundDebts(out *Outbox, v *Value) {
	if in.endorses(v) {
		in.cast(out, in.echoPhase(), v)
	}
	if in.isWitness() {
		in.cast(out, validate, v)
	}
	if !in.rules.echoesSuffice() {
		in.cast(out, fallbackReady, v)
	}
}
