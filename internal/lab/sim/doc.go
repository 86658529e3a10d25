// Package sim runs a whole cluster of real engines in simulated time, on one
// goroutine. A seed replays a run exactly.
//
// A run has up to four parts (run.go). During the disorder the load is offered,
// and the network and the adversary do their worst. In a siege the attack goes on
// over a timely network, against deadlines (siege.go). Then crashed members
// return, and every correct member must catch up. Last, a probe must take the
// fast path. Faulty members stay faulty throughout. Package checker judges it all.
// Operators may change the cluster meanwhile (changes.go, epochs.go).
//
// # Why it is fast
//
// No message arrives sooner than one latency after it was sent. So the member
// whose next event is earliest can be run for a whole latency without hearing
// from any other. The event queue therefore holds members, not messages, and one
// member's state stays in the CPU's cache for a whole turn. Members' clocks
// differ by less than one latency, and no effect comes before its cause.
package sim
