// Package closing is one member's part in ending an epoch. Like package protocol,
// it knows no clock, disk or network.
//
//  1. A member that sees a due change seals: it casts no new vote in the epoch.
//  2. It signs a Statement of its log and its open votes (statement.go).
//  3. From enough statements follows a cut that loses no delivery (hearing.go, by
//     the rule in protocol/verdict.go). Several cuts may follow.
//  4. So the members agree on one change and one cut (agreement.go).
//  5. Their last votes are the certificate.
//
// Its caller must pass only what Check has passed, store the Agreement's Record
// before it sends what that has said, and hold the bodies of a cut before it backs it.
package closing
