package audit

// Spec is what each member must do. All members, and whoever checks a proof, must
// use the same. Give a Spec that behaves differently a new Name.
type Spec struct {
	// Name has 1 to 64 bytes of text. Signatures are bound to it, so one cluster
	// can audit several services.
	Name string
	// New returns a member's machine in its first state. It is called from several
	// goroutines, and the machines must share nothing that changes.
	New func(member string) Machine
}

// Machine is a deterministic state machine: it uses no clock, randomness, I/O or
// order of a map. Inputs and snapshots may come from a faulty member, so its
// methods must end, whatever bytes they get.
type Machine interface {
	// Apply takes one input. It may keep in.Data. If it panics, the input is refused.
	Apply(in Input) []Output
	// Snapshot encodes the whole state. Equal states give equal bytes.
	Snapshot() []byte
	// Restore gives a new machine the state that Snapshot encoded.
	Restore(snapshot []byte) error
}

// Input is what a machine takes in.
type Input struct {
	// From is the member whose output this was. It is empty for what the member
	// itself gave to Submit, for which there is only its word.
	From string
	Data []byte
}

// Output is what a machine puts out.
type Output struct {
	// To, if it is a member's name, makes this an input of that member's machine,
	// exactly once and in order. Any other output only stands in the log.
	To   string
	Data []byte
}

// Step is one input, and the outputs that it caused.
type Step struct {
	Input   Input
	Outputs []Output
	// Refused says that the machine could not take the input, which had no effect.
	Refused bool
}

// Segment is a part of a member's log.
type Segment struct {
	// Number counts the member's segments from 1.
	Number uint64
	Steps  []Step
	// Exposure is set if the member is exposed, for this segment or another. Nothing
	// in its log can then be relied on.
	Exposure *Exposure
}
