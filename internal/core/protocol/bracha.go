package protocol

// Bracha's two all-to-all phases. They are the whole protocol in a cluster
// without witnesses, and the end of recovery in one with them.

// echoToAll: where there are no witnesses, a member echoes the source's NOTIFY to all.
func (in *Instance) echoToAll(out *Outbox, v *Value) {
	if v.Notified && in.own[fallbackEcho] == nil && in.endorses(v) {
		in.cast(out, fallbackEcho, v)
	}
}

// readyToAll: on a quorum of ECHOs or f+1 READYs, a member sends READY to all.
func (in *Instance) readyToAll(out *Outbox, v *Value) {
	if v.votes(fallbackEcho) >= in.rules.Quorum() || v.votes(fallbackReady) >= in.rules.oneCorrect() {
		in.cast(out, fallbackReady, v)
	}
}

// decideOnReadies: on a quorum of READYs, a member delivers.
func (in *Instance) decideOnReadies(v *Value) {
	if v.votes(fallbackReady) >= in.rules.Quorum() {
		in.decide(v, in.fallbackPath())
	}
}

func (in *Instance) fallbackPath() Path {
	if in.committee == nil {
		return Bracha
	}
	return Recovered
}

// payBrachaDebts sends the votes that a member which delivers early still owes.
func (in *Instance) payBrachaDebts(out *Outbox, v *Value) {
	in.cast(out, fallbackEcho, v)
	in.cast(out, fallbackReady, v)
}
