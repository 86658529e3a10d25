// Package protocol is one member's part in one instance of reliable broadcast.
//
// The rules are in witnessed.go (the paper's Algorithm 1), recovery.go (its
// Algorithm 7, corrected), bracha.go and oneround.go, one function each. An
// Instance knows no clock, disk or network. Its caller must:
//
//   - pass only headers whose signature it has checked, and only well-formed
//     bodies and valid shares that match them;
//   - store a body when told to keep it, and the Record whenever the Outbox says
//     Changed, before it sends any of the Outbox's votes;
//   - call Timeout if the instance stays open, and Resend from time to time;
//   - fetch the body that Wants names;
//   - answer every RECOVER with a REPLY once the instance is delivered.
//
// # Why members agree
//
// Assume that each W holds fewer than k faulty members, so k votes include a
// correct witness's. Any two quorums share a correct member, who echoes once.
// So one value at most gets a correct member's READY, and one value at most
// gets a correct member's fallback READY. It remains to show that they are the
// same whenever witnesses validate m, which takes a quorum of READY(m).
//
// The f+1 echo follows a correct member's READY, so it is for m. The only-value
// echo follows a quorum of RECOVERs, which shares a correct member with the
// quorum of READY(m). That member sent its READY first, because it freezes at
// its RECOVER. So its RECOVER names m, and no other value is the only one.
//
// # Why all deliver if one does
//
// A delivery on VALIDATE leaves f+1 correct members who sent READY(m). Each
// either delivers, and answers RECOVER with REPLY, or times out and shows its
// header to all. So every undecided correct member sees f+1 claims of READY(m),
// and sends the f+1 echo. Delivered members' REPLYs stand in for their own
// fallback votes, and Bracha's two phases do the rest.
//
// # Why one round is enough
//
// A member echoes one value, and says the same to the witnesses and to all. The
// first delivery of m rests on q READYs, as under Bracha's protocol, or on q+f
// ECHOs, which the member or a correct witness heard. Then q correct members have
// echoed m, and no other value can get q ECHOs, and so a correct member's READY.
// Each of the q either delivers and answers RECOVER with REPLY, or times out and
// repeats its echo to all. So every undecided correct member hears q ECHOs, and
// Bracha's second phase does the rest.
package protocol
