// Package audit has witnesses check that each member follows its specification.
//
// The specification is a deterministic state machine, of which every member runs
// one. An [Auditor] feeds it the member's own inputs and the other members'
// outputs, and broadcasts a signed log of both what went in and what came out. The
// log is a hash chain of segments. Each starts from a checkpoint, which it carries
// or which follows from a bounded run of segments before it. So its witnesses can
// replay it, whoever they are by then.
//
// A segment that fails its replay, or two that do not fit together, expose the
// member that signed them. The proof spreads to all members, and [Verify] checks
// it offline. It consists of the culprit's signatures alone, so no one can make one
// against a correct member.
//
// Silence cannot be proved, as the network may be to blame. A member that leaves
// its inputs waiting is only suspected, and is cleared when it takes them in.
package audit
