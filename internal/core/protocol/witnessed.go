package protocol

// The witness protocol: the paper's Algorithm 1. Members speak only to the
// witnesses, who do the counting of quorums on everyone's behalf.

// echoToWitnesses: on the source's NOTIFY, a member sends ECHO to V.
func (in *Instance) echoToWitnesses(out *Outbox, v *Value) {
	if v.Notified && in.own[echo] == nil && in.endorses(v) && !in.frozen() {
		in.cast(out, echo, v)
	}
}

// readyAsWitness: on a quorum of ECHOs or f+1 READYs, a witness sends READY to all.
func (in *Instance) readyAsWitness(out *Outbox, v *Value) {
	if v.votes(echo) >= in.rules.Quorum() || v.votes(ready) >= in.rules.oneCorrect() {
		in.cast(out, witnessReady, v)
	}
}

// readyToWitnesses: on READY from k members of W, a member sends READY to V.
func (in *Instance) readyToWitnesses(out *Outbox, v *Value) {
	if v.votes(witnessReady) >= in.rules.Threshold && !in.expired && !in.frozen() {
		in.cast(out, ready, v)
	}
}

// validateAsWitness: on a quorum of READYs, a witness sends VALIDATE to all.
func (in *Instance) validateAsWitness(out *Outbox, v *Value) {
	if v.votes(ready) >= in.rules.Quorum() {
		in.cast(out, validate, v)
	}
}

// decideOnValidates: on VALIDATE from k members of W, a member delivers.
func (in *Instance) decideOnValidates(v *Value) {
	if v.votes(validate) >= in.rules.Threshold && !in.expired {
		in.decide(v, Witnessed)
	}
}

// payWitnessedDebts sends the votes that a member which delivers early has not
// got round to. v is decided, so none of them can mislead anyone.
func (in *Instance) payWitnessedDebts(out *Outbox, v *Value) {
	if in.endorses(v) {
		in.cast(out, echo, v)
	}
	in.cast(out, ready, v)
	if in.isWitness() {
		in.cast(out, witnessReady, v)
		in.cast(out, validate, v)
	}
}
